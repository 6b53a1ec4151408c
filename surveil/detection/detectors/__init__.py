"""The detectors by name. A new one is a file here with ``detect(context, name)``, and an entry.

A detector is pure and seeded. It raises CannotRunError with the reason if it does not apply.
"""

from collections.abc import Callable
from importlib import import_module

import numpy as np

from surveil.detection.context import Context
from surveil.domain.errors import CannotRunError
from surveil.domain.findings import DetectorResult

Runner = Callable[[Context, str], DetectorResult]

_FILES = {
    "poisson": "count_scans",
    "negbin": "count_scans",
    "negbin-emerging": "count_scans",
    "negbin-lr": "count_scans",
    "zip": "count_scans",
    "population": "count_scans",
    "permutation": "count_scans",
    "bernoulli": "bernoulli",
    "ordinal": "ordinal",
    "density-ratio": "density_ratio",
    "latent-temporal": "latent_temporal",
    "latent-spatial": "latent_spatial",
    "farrington": "farrington_ears",
    "ears": "farrington_ears",
}


def run_detector(context: Context, name: str) -> DetectorResult:
    try:
        if np.isnan(context.snapshot.series.counts).all():
            raise CannotRunError("there are no reports for the periods scanned")
        # Imported on first use, since each compiles or loads its own kernels.
        result: DetectorResult = import_module(f"{__name__}.{_FILES[name]}").detect(context, name)
    except CannotRunError as reason:
        return DetectorResult(name, "skipped", str(reason))
    return result
