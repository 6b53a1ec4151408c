"""Latent cluster models in time and in space (Xie, Sun and Naus 2009; Sun 2008)."""

from surveil.latent.prospective import (
    OutbreakWatch,
    outbreak_log_odds,
    outbreak_p_value,
    watch_outbreak,
)
from surveil.latent.recurrent import RATIOS

__all__ = ["RATIOS", "OutbreakWatch", "outbreak_log_odds", "outbreak_p_value", "watch_outbreak"]
