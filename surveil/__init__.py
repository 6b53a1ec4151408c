"""Finds disease outbreaks in case counts, as early as the counts allow.

Start at ``scan``, which takes a table of counts and zones from a builder such as ``nearest_zones``.
``__all__`` is the public API; everything else is internal.
"""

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
    """Imports a public function on first use, so that the command line starts at once."""
    if name == "__version__":
        return import_module("importlib.metadata").version("surveil")
    if name not in __all__:
        raise AttributeError(f"module 'surveil' has no attribute {name!r}")
    package = "latent" if name.startswith("fit_latent") else "scans"
    return getattr(import_module(f"surveil.{package}"), name)


def __dir__() -> list[str]:
    return __all__
