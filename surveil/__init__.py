"""Prospective disease surveillance. ``__all__`` is the public API; the rest is internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from surveil.latent import fit_latent_spatial, fit_latent_temporal
    from surveil.scans import nearest_zones, scan, scan_density_ratio, scan_ordinal

__all__ = [
    "fit_latent_spatial",
    "fit_latent_temporal",
    "nearest_zones",
    "scan",
    "scan_density_ratio",
    "scan_ordinal",
]

_HOMES = {
    "fit_latent_spatial": "latent",
    "fit_latent_temporal": "latent",
    "nearest_zones": "scans",
    "scan": "scans",
    "scan_density_ratio": "scans",
    "scan_ordinal": "scans",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line starts at once.
    if name not in _HOMES:
        raise AttributeError(f"module 'surveil' has no attribute {name!r}")
    return getattr(import_module(f"surveil.{_HOMES[name]}"), name)
