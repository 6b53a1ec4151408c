"""The latent models in ``surveil scan``: the look back, and what is printed and drawn of a fit."""

from surveil.cli.scanning.latent.lines import fit_lines
from surveil.cli.scanning.latent.looking_back import LATENT_DETECTORS, look_back
from surveil.cli.scanning.latent.plot import check_plot, write_plot

__all__ = ["LATENT_DETECTORS", "check_plot", "fit_lines", "look_back", "write_plot"]
