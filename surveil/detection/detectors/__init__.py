"""The detectors. Each file here has ``detect(context, name)`` and an entry in ``config.detectors``.

A detector has no side effects, and takes its random numbers from ``context.seed``. A larger score
must mean more unusual, and the clusters and scores must not depend on the number of replicates.
A detector that does not apply to the data raises CannotRunError with the reason.
"""

from collections.abc import Callable
from importlib import import_module
from types import ModuleType

import numpy as np

from surveil.config.detectors import DETECTORS
from surveil.detection.context import Context
from surveil.domain.errors import CannotRunError
from surveil.domain.findings import DetectorResult

Runner = Callable[[Context, str], DetectorResult]


def run_detector(context: Context, name: str) -> DetectorResult:
    """Runs one detector. If it does not apply, the result is "skipped" and gives the reason."""
    try:
        if np.isnan(context.snapshot.series.counts).all():
            raise CannotRunError("there are no reports for the periods scanned")
        result: DetectorResult = module_of(name).detect(context, name)
    except CannotRunError as reason:
        return DetectorResult.skipped(name, reason)
    return result


def module_of(name: str) -> ModuleType:
    """Imports a detector's file on first use, since each file compiles or loads its own kernels."""
    return import_module(f"{__name__}.{DETECTORS[name].module}")
