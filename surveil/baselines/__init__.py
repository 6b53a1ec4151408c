"""Forecasts the counts to expect if there is no outbreak, and how much they vary.

Start at ``catalogue.forecast``, which runs a baseline by name. Each baseline has a file of its own,
and ``moving_mean`` is the simplest. Most are built from two shared parts: ``history`` selects the
periods to learn from, and ``rolling_origin`` measures the dispersion from the errors of trial
forecasts made at earlier dates.

``ears`` and ``farrington`` stand apart: they test the last period against an upper bound, and
return ``Verdicts``. ``past_outbreaks`` finds outbreaks to exclude from a history.

Shapes use these letters: N past periods, H scanned periods (the horizon), L locations and K trial
forecasts. The package is not part of the public API.
"""

from surveil.baselines.catalogue import BASELINES, forecast
from surveil.baselines.ears import ears
from surveil.baselines.farrington import farrington
from surveil.baselines.supplied import is_supplied
from surveil.baselines.verdicts import Verdicts

__all__ = ["BASELINES", "Verdicts", "ears", "farrington", "forecast", "is_supplied"]
