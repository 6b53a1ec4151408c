"""The scan statistics by name. A new one is a file here and an entry below."""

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

_LAW = ("dispersion", "zero_probability", "posterior")

STATISTICS = {
    "poisson": Statistic(poisson.fit, ("expected",), _LAW),
    "negbin": Statistic(negbin_score.fit_hot_spot, ("expected", "dispersion"), _LAW),
    "negbin-emerging": Statistic(negbin_score.fit_emerging, ("expected", "dispersion"), _LAW),
    "negbin-lr": Statistic(negbin_ratio.fit, ("expected", "dispersion"), _LAW, finds_low=False),
    "zip": Statistic(
        zero_inflated.fit,
        ("expected", "zero_probability"),
        (*_LAW, "complete_data"),
        finds_low=False,
    ),
    "population": Statistic(population.fit, (), ("expected",)),
    "permutation": Statistic(permutation.fit, (), ("strata", "groups")),
    "bernoulli": Statistic(bernoulli.fit, ("denominator",), ("expected",)),
}
