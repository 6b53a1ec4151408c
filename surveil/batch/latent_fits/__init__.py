"""The latent models in ``surveil scan``: the look back, and what is printed and drawn of a fit."""

from surveil.batch.latent_fits.lines import fit_lines
from surveil.batch.latent_fits.plot import check_plot, write_plot
from surveil.detection.latent_retrospective import LATENT_DETECTORS, look_back

__all__ = ["LATENT_DETECTORS", "check_plot", "fit_lines", "look_back", "write_plot"]
