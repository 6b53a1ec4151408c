"""The counts to expect if there is no outbreak. Internal."""

from surveil.baselines.catalogue import BASELINES, forecast

__all__ = ["BASELINES", "forecast"]
