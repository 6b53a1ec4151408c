"""Latent cluster models in time and in space (Xie, Sun and Naus 2009; Sun 2008)."""

from surveil.latent.neighbourhoods import neighbourhoods
from surveil.latent.prospective import (
    OutbreakWatch,
    outbreak_log_odds,
    outbreak_p_values,
    watch_outbreak,
)
from surveil.latent.prospective_spatial import MapWatch, Place
from surveil.latent.recurrent import RATIOS
from surveil.latent.results import Cluster, Fit
from surveil.latent.spatial import SpatialCluster, SpatialFit, fit_latent_spatial
from surveil.latent.temporal import TemporalCluster, TemporalFit, fit_latent_temporal

__all__ = [
    "RATIOS",
    "Cluster",
    "Fit",
    "MapWatch",
    "OutbreakWatch",
    "Place",
    "SpatialCluster",
    "SpatialFit",
    "TemporalCluster",
    "TemporalFit",
    "fit_latent_spatial",
    "fit_latent_temporal",
    "neighbourhoods",
    "outbreak_log_odds",
    "outbreak_p_values",
    "watch_outbreak",
]
