"""Prospective disease surveillance. ``__all__`` is the public API; the rest is internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from surveil.domain.errors import CannotRunError, InputError

if TYPE_CHECKING:
    from surveil.latent import fit_latent_spatial, fit_latent_temporal
    from surveil.scans import (
        adjacent_pairs,
        circular_zones,
        elliptic_zones,
        flexible_zones,
        nearest_zones,
        scan,
        scan_density_ratio,
        scan_ordinal,
        zones_from_sets,
    )

__all__ = [
    "CannotRunError",
    "InputError",
    "adjacent_pairs",
    "circular_zones",
    "elliptic_zones",
    "fit_latent_spatial",
    "fit_latent_temporal",
    "flexible_zones",
    "nearest_zones",
    "scan",
    "scan_density_ratio",
    "scan_ordinal",
    "zones_from_sets",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line starts at once.
    if name == "__version__":
        return import_module("importlib.metadata").version("surveil")
    if name not in __all__:
        raise AttributeError(f"module 'surveil' has no attribute {name!r}")
    home = "latent" if name.startswith("fit_latent") else "scans"
    return getattr(import_module(f"surveil.{home}"), name)


def __dir__() -> list[str]:
    return __all__
