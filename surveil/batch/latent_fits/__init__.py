"""Prints and draws the latent models' fits for ``surveil scan``.

Start at ``lines.fit_lines`` for the text and at ``plot.write_plot`` for the pictures.
"""

from surveil.batch.latent_fits.lines import fit_lines
from surveil.batch.latent_fits.plot import check_plot, write_plot
from surveil.detection.latent_retrospective import LATENT_DETECTORS, look_back

__all__ = ["LATENT_DETECTORS", "check_plot", "fit_lines", "look_back", "write_plot"]
