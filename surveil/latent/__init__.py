"""Latent cluster models in time and in space (Xie, Sun and Naus 2009; Sun 2008)."""

from surveil.latent.inference import Candidate
from surveil.latent.prospective import (
    OutbreakWatch,
    outbreak_log_odds,
    outbreak_p_value,
    watch_outbreak,
)
from surveil.latent.recurrent import RATIOS
from surveil.latent.spatial import SpatialCluster, SpatialFit, fit_latent_spatial
from surveil.latent.temporal import TemporalCluster, TemporalFit, fit_latent_temporal

__all__ = [
    "RATIOS",
    "Candidate",
    "OutbreakWatch",
    "SpatialCluster",
    "SpatialFit",
    "TemporalCluster",
    "TemporalFit",
    "fit_latent_spatial",
    "fit_latent_temporal",
    "outbreak_log_odds",
    "outbreak_p_value",
    "watch_outbreak",
]
