"""Defines the results that the temporal and the spatial fit share."""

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
    """One row of ``Fit.table``: how well the model with this number of clusters fits.

    The model with the smallest ``aic`` or ``bic`` is the best. ``log_likelihood_ratio`` and its χ²
    ``p_value`` test the model against no cluster.
    """

    clusters: int
    log_likelihood: float
    aic: float
    bic: float
    log_likelihood_ratio: float
    p_value: float


@dataclass(frozen=True)
class Cluster:
    """The size and significance of one fitted cluster.

    rate_ratio: the rate of cases in the cluster over the rate outside all clusters.
    standard_error: that of the rate ratio. It is infinite where the data do not fix the ratio.
    wald_p_value: from the Wald test that the rate ratio is 1.
    observed: the cases in the cluster.
    expected: the cases it would hold if all cases were spread in proportion to the background.
    p_value: from the χ² likelihood ratio test for one cluster in the data that lie outside the
        other clusters.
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
    """The chosen latent cluster model, and its test against the model with no cluster.

    N is the number of periods or locations.

    clusters: the fitted clusters, which may be none.
    probabilities: [N], each period's or location's chance of lying in a cluster, given that there
        are this many clusters.
    fitted: [N], the counts that the model expects.
    log_likelihood_ratio: that of the chosen model against no cluster.
    p_value: the Monte Carlo p-value if there were replicates, or else ``chi_square_p_value``.
    chi_square_p_value: the p-value of the likelihood ratio by the χ² approximation.
    table: the models from which this one was chosen, one for each number of clusters.
    status: "ok", or why the data allow no sound fit. ``note`` explains it.
    dispersion: [N], the negative binomial θ, as given or as estimated.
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
