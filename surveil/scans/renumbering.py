"""Puts near locations in near columns, so that a large search reads memory in order."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from surveil.domain.arrays import Floats, Ints
from surveil.domain.forecasts import ParameterDraws, Posterior
from surveil.scans.model import Study

_IN_CACHE = 1024
"""The most locations that are left in the caller's order, which then makes no difference."""


@dataclass(frozen=True, eq=False)
class _Reordered:
    """Wraps a Posterior, and puts the columns of its draws in the order ``former``."""

    posterior: Posterior
    former: Ints

    def draw(self, rng: np.random.Generator, n: int) -> ParameterDraws:
        drawn = self.posterior.draw(rng, n)
        zero = drawn.zero_probability
        return ParameterDraws(
            self._moved(drawn.factor), None if zero is None else self._moved(zero)
        )

    def _moved(self, table: Floats) -> Floats:
        """Reorders a table's columns. A wrong width is left for the sampler to refuse."""
        return table.take(self.former, axis=-1) if table.shape[-1:] == self.former.shape else table


def renumbered(study: Study) -> tuple[Study, Ints]:
    """Returns the study with its columns in the search's order, and their original numbers [L]."""
    if study.zones.locations <= _IN_CACHE:
        return study, np.arange(study.zones.locations)
    zones, former = study.zones._renumbered
    tables: dict[str, Any] = {
        field.name: table.take(former, axis=-1)
        for field in fields(study)
        if isinstance(table := getattr(study, field.name), np.ndarray) and field.name != "strata"
    }
    posterior = None if study.posterior is None else _Reordered(study.posterior, former)
    return replace(study, zones=zones, posterior=posterior, **tables), former
