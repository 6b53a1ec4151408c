"""The counts to expect if there is no outbreak. Internal."""

from surveil.baselines.catalogue import BASELINES, forecast
from surveil.baselines.ears import ears
from surveil.baselines.farrington import farrington
from surveil.baselines.supplied import is_supplied
from surveil.baselines.verdicts import Verdicts

__all__ = ["BASELINES", "Verdicts", "ears", "farrington", "forecast", "is_supplied"]
