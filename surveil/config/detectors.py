"""The table in which each detector declares itself.

A new detector is one file in ``surveil.detection.detectors`` and one entry in ``DETECTORS``. The
rest of surveil asks the entry what a detector can do, and does not test its name.
"""

from dataclasses import dataclass
from typing import Literal

from surveil.config.base import Settings
from surveil.config.baselines import EarsSettings, FarringtonSettings
from surveil.config.case_scans import DensityRatioSettings
from surveil.config.latent import SpatialSettings, TemporalSettings


@dataclass(frozen=True)
class Detector:
    """What the rest of surveil needs to know about a detector without running it.

    module: the file in ``surveil.detection.detectors`` that has ``detect(context, name)``.
    input: "counts", or "cases" if the detector judges what the cases are like.
    watches: "locations" or the "total". An ``over`` key in its own settings takes precedence.
    high_only: the detector cannot look for too few cases, so any other ``direction`` is refused.
    windows: the values of the stream's ``windows`` key that the detector accepts. It is empty if
        the detector ignores that key.
    looks_back: how the detector finds clusters that have ended. With "scan", its ``detect`` also
        takes ``retrospective`` and ``threads``. With "fit", a latent model is fitted to the whole
        study period. None means that the detector cannot look back.
    settings: the class of the detector's own settings. They are a section of the stream's, named
        as ``section`` says. ``budgeted: false`` there takes the detector out of the budget.
    """

    module: str
    input: Literal["counts", "cases"] = "counts"
    watches: Literal["locations", "total"] = "locations"
    high_only: bool = False
    windows: tuple[str, ...] = ()
    looks_back: Literal["scan", "fit"] | None = None
    settings: type[Settings] | None = None


def _count_scan(
    *, high_only: bool = False, windows: tuple[str, ...] = ("space-time", "spatial", "temporal")
) -> Detector:
    return Detector("count_scans", high_only=high_only, windows=windows, looks_back="scan")


DETECTORS = {
    "poisson": _count_scan(),
    "negbin": _count_scan(),
    "negbin-emerging": _count_scan(),
    "negbin-lr": _count_scan(high_only=True),
    "zip": _count_scan(high_only=True),
    "population": _count_scan(),
    "permutation": _count_scan(windows=("space-time",)),
    "bernoulli": Detector("bernoulli", input="cases"),
    "ordinal": Detector("ordinal", input="cases"),
    "density-ratio": Detector("density_ratio", input="cases", settings=DensityRatioSettings),
    "latent-temporal": Detector(
        "latent_temporal", watches="total", looks_back="fit", settings=TemporalSettings
    ),
    "latent-spatial": Detector("latent_spatial", looks_back="fit", settings=SpatialSettings),
    "farrington": Detector("farrington_ears", settings=FarringtonSettings),
    "ears": Detector("farrington_ears", settings=EarsSettings),
}


def section(name: str) -> str:
    """Returns the stream's key for a detector's own settings, such as ``latent_temporal``."""
    return name.replace("-", "_")
