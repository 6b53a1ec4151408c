"""What a fit in time or in space gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, Literal, TypeVar

import numpy as np

from surveil.domain.arrays import Floats

Status = Literal["ok", "too few cases", "no room", "unbounded", "not converged"]

_NOTES: Mapping[Status, str] = {
    "ok": "",
    "too few cases": "No cluster was fitted: each needs at least two cases.",
    "no room": "No cluster was fitted: there are too few periods or locations for so many.",
    "unbounded": "A cluster holds no case, or none lies outside the clusters, so the data do not "
    "bound the rate ratio. The likelihood ratio test still holds.",
    "not converged": "The search stopped before it settled. These are its last values.",
}


@dataclass(frozen=True)
class Candidate:
    """One row of the table of k. The smallest criterion is the best."""

    clusters: int
    log_likelihood: float
    aic: float
    bic: float
    log_likelihood_ratio: float
    p_value: float


@dataclass(frozen=True)
class Cluster:
    """A cluster's rate against that outside all clusters, and the Wald test that it is 1.

    ``p_value`` is the likelihood ratio test of one cluster where the others are not, by χ².
    ``standard_error`` is infinite where the data do not fix the ratio. ``expected`` shares all
    cases out by the background.
    """

    rate_ratio: float
    standard_error: float
    wald_p_value: float
    observed: float
    expected: float
    p_value: float = field(default=1.0, kw_only=True)


ClusterT = TypeVar("ClusterT", bound=Cluster)


@dataclass(frozen=True, eq=False)
class Fit(Generic[ClusterT]):
    """The chosen model, its test against no cluster, and the ``table`` it was chosen from.

    ``probabilities``, [N], is each period's or location's chance of lying in a cluster, given
    that there are this many. ``fitted``, [N], is its fitted count. ``p_value`` is by Monte Carlo
    if there were replicates, and is otherwise ``chi_square_p_value``. ``dispersion``, [N], is θ as
    given or estimated.
    """

    clusters: tuple[ClusterT, ...]
    probabilities: Floats
    fitted: Floats
    log_likelihood_ratio: float
    p_value: float
    chi_square_p_value: float
    table: tuple[Candidate, ...]
    status: Status
    dispersion: Floats

    @property
    def alphas(self) -> Floats:
        """The clusters' rate ratios, [k]."""
        return np.array([cluster.rate_ratio for cluster in self.clusters])

    @property
    def note(self) -> str:
        """The status as a sentence; empty if all is well."""
        return _NOTES[self.status]
