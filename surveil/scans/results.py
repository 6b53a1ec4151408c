"""Defines the clusters that a scan returns, with their relative risks and intervals."""

import math
from dataclasses import dataclass, field

from scipy.special import betaincinv, gammaincinv

from surveil.domain.arrays import Floats, Ints
from surveil.scans.model import Model, Study
from surveil.scans.search import Window
from surveil.scans.significance import Replicates


@dataclass(frozen=True)
class Cluster:
    """Describes a cluster: a zone and a run of periods whose counts stand out.

    locations: column indices, ascending.
    duration: its number of periods. They end ``lag`` rows before the last, which is 0 unless the
        scan is retrospective.
    score: the statistic, after any penalty on the zone's shape.
    p_value: the p-value to report. It is ``monte_carlo_p_value``, or ``gumbel_p_value`` if the
        score ranks under 10 among the replicates. All three are NaN without replicates.
    observed, expected: totals over the cells that are not missing. ``location_observed`` and
        ``location_expected`` split them by location.
    relative_risk: observed / expected. For "population", and for "bernoulli" without expected
        values, it is divided by the same ratio outside.
    relative_risk_interval: 95%, as if the window had been chosen before seeing the data.
    centre, radius: the column that the zone grew from, and the distance to its furthest member
        (kilometres on the globe; the semiminor axis of an ellipse). None where zones have none.
    axis_ratio, angle: an ellipse's shape, and its long axis in degrees anticlockwise from x.
    """

    locations: tuple[int, ...]
    duration: int
    score: float
    p_value: float
    monte_carlo_p_value: float
    gumbel_p_value: float
    observed: int
    expected: float
    relative_risk: float
    relative_risk_interval: tuple[float, float]
    location_observed: tuple[int, ...] = field(repr=False)
    location_expected: tuple[float, ...] = field(repr=False)
    lag: int = 0
    centre: int | None = None
    radius: float | None = None
    axis_ratio: float | None = field(default=None, repr=False)
    angle: float | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class ScanResult:
    """Holds the clusters that ``scan`` found, and the replicates behind their p-values.

    clusters: best first, with no location in two of them. Empty if no window scores above 0.
    replicate_maxima: [replicates], the best score of each null replicate, or 0.
    """

    clusters: tuple[Cluster, ...]
    replicate_maxima: Floats = field(repr=False)

    @property
    def replicates(self) -> int:
        """The number of replicates that were run, which early stopping may have cut short."""
        return len(self.replicate_maxima)


def describe(
    window: Window,
    locations: list[int],
    former: Ints,
    study: Study,
    model: Model,
    replicates: Replicates,
) -> Cluster:
    """Builds the ``Cluster`` that reports a window, in the caller's column numbers.

    locations: the window's columns in the study, which may have been renumbered.
    former: [L], the caller's number for each of the study's columns.

    The interval allows for overdispersion: counts are first divided by variance / mean.
    """
    locations = sorted(locations, key=former.item)
    rows, zones = slice(window.lag, window.lag + window.duration), study.zones
    counts = tuple(study.counts[rows].take(locations, axis=1).sum(axis=0).tolist())
    means = tuple(model.expected[rows].take(locations, axis=1).sum(axis=0).tolist())
    observed, expected = sum(counts), math.fsum(means)
    inflation = float(model.variance[rows].take(locations, axis=1).sum()) / expected or 1.0
    scaled = observed / inflation, expected / inflation
    if math.isinf(model.total):
        risk, (low, high) = observed / expected, interval_against_expected(*scaled)
    else:
        risk, low, high = _risk_against_the_rest(*scaled, model.total / inflation)
    centre, radius, ratio, angle = zones._outline(window.chain, window.size)
    return Cluster(
        tuple(former[locations].tolist()),
        window.duration,
        window.score,
        *replicates.p_values(window.score),
        observed,
        expected,
        risk,
        (low, high),
        counts,
        means,
        window.lag,
        centre,
        radius,
        ratio,
        angle,
    )


def interval_against_expected(observed: float, expected: float) -> tuple[float, float]:
    """Returns Garwood's (1936) 95% Poisson interval for observed / expected."""
    low = float(gammaincinv(observed, 0.025)) if observed else 0.0
    return low / expected, float(gammaincinv(observed + 1, 0.975)) / expected


def _risk_against_the_rest(
    observed: float, expected: float, total: float
) -> tuple[float, float, float]:
    """Returns the relative risk of a window against everything outside it, and its 95% limits.

    The limits come from Clopper and Pearson's (1934) interval for the window's share of the
    ``total`` cases.
    """

    def risk(share: float) -> float:
        return share / (1 - share) * (total - expected) / expected if share < 1 else math.inf

    rest = total - observed
    low = float(betaincinv(observed, rest + 1, 0.025)) if observed else 0.0
    high = float(betaincinv(observed + 1, rest, 0.975)) if rest else 1.0
    return risk(observed / total), risk(low), risk(high)
