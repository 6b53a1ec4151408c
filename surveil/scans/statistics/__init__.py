"""Lists the scan statistics by name. To add a statistic, write a file here and an entry below.

A statistic scores one window, and has a fitting function that builds its ``Model``; see
``scans.model`` for the contract. In the formulas, c and b are a window's observed and expected
counts, and y and μ are a cell's.
"""

from surveil.scans.model import Statistic
from surveil.scans.statistics import (
    bernoulli,
    negbin_ratio,
    negbin_score,
    permutation,
    poisson,
    population,
    zero_inflated,
)

_NULL_ARGUMENTS = ("dispersion", "zero_probability", "posterior")
"""The arguments of ``scan`` that shape the distribution of independent replicates."""

STATISTICS = {
    "poisson": Statistic(poisson.fit, ("expected",), _NULL_ARGUMENTS),
    "negbin": Statistic(negbin_score.fit_hot_spot, ("expected", "dispersion"), _NULL_ARGUMENTS),
    "negbin-emerging": Statistic(
        negbin_score.fit_emerging, ("expected", "dispersion"), _NULL_ARGUMENTS
    ),
    "negbin-lr": Statistic(
        negbin_ratio.fit, ("expected", "dispersion"), _NULL_ARGUMENTS, finds_low=False
    ),
    "zip": Statistic(
        zero_inflated.fit,
        ("expected", "zero_probability"),
        (*_NULL_ARGUMENTS, "complete_data"),
        finds_low=False,
    ),
    "population": Statistic(population.fit, (), ("expected",)),
    "permutation": Statistic(permutation.fit, (), ("strata", "groups")),
    "bernoulli": Statistic(bernoulli.fit, ("denominator",), ("expected",)),
}
