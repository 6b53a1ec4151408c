"""Implements Kulldorff's (1997) population-based Poisson statistic.

Given the total of N cases, the score is c·log(c/b) + (N - c)·log((N - c)/(N - b)).
"""

import math
from typing import Any

from surveil.domain.arrays import Floats
from surveil.scans.conditional_draws import FixedTotal
from surveil.scans.model import Model, Screen, Study, compiled
from surveil.scans.statistics.poisson import deviance, poisson_screen


def _score(observed: float, expected: float, cases: Any, n: int) -> float:
    score = deviance(observed, expected) + deviance(cases[0] - observed, cases[0] - expected)
    return math.copysign(score, observed - expected)


def conditional_screen(study: Study, expected: Floats, sign: int) -> Screen:
    """Builds the screen of the Poisson likelihood ratio given the study's number of cases."""
    return poisson_screen(study, expected, sign, compiled(_score), study.cases)


def fit(study: Study) -> Model:
    """Builds a model that shares all the study's cases out in proportion to the population."""
    expected = study.expected[: study.scanned] * (study.cases / (study.expected.sum() or 1))
    return Model(
        expected,
        expected,
        lambda: FixedTotal(expected, study.cases),
        lambda rows, sign: conditional_screen(study, expected[rows], sign),
        total=study.cases or math.inf,
    )
