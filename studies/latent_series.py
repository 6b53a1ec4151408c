"""The two series of Sun (2008), appendix B, and our fits of them.

Run as ``python -m studies.latent_series``.
"""

import numpy as np

from surveil.latent import fit_latent_temporal
from surveil.latent.cells import Cells
from surveil.latent.inference import LOG_RATIO_LIMIT
from surveil.latent.search import summits
from surveil.latent.temporal_exact import start_at
from surveil.latent.temporal_likelihood import COVER_LIMIT, TemporalLikelihood


def _numbers(text):
    return np.array(text.split(), dtype=float)


# Days of 1995 with an admission for hemoptysis in Nice (Molinari, Bonaldi and Daurès 2001).
HEMOPTYSIS_DAYS = _numbers(
    """2 8 23 29 43 48 58 60 61 63 69 71 74 74 78 80 85 86 86 87 93 105 106 108 115 117 121 126 135
    140 141 156 159 179 187 188 188 191 191 198 201 214 225 225 235 235 239 249 262 271 279 279 282
    292 296 302 317 323 337 342 352 354"""
)
HEMOPTYSIS = np.bincount(HEMOPTYSIS_DAYS.astype(int) - 1, minlength=365)
_DAY = np.arange(1, 366)
NICE_POPULATION = 1 + 72 * _DAY / (10_000 * 365) + 55 / 355 * ((_DAY >= 182) & (_DAY <= 244))

# Weekly cases of brucellosis reported to the CDC in 2004, and their mean over 1997 to 2003.
BRUCELLOSIS = _numbers(
    """0 0 0 0 2 3 1 1 0 5 4 1 1 0 3 2 0 1 1 4 3 2 4 6 0 9 3 2 5 4 0 10 0 0 3 1 8 5 5 4 4 5 0 27 7
    12 0 5 6 6 4 2"""
)
BRUCELLOSIS_BEFORE = _numbers(
    """0.86 1.00 1.29 0.72 1.15 1.43 0.86 1.29 1.86 1.29 2.00 1.58 1.29 1.29 1.15 2.00 0.72 1.29
    2.43 2.15 3.58 1.86 1.00 2.00 3.00 2.58 3.29 2.15 2.29 3.29 3.43 2.72 2.43 1.58 2.58 2.86 3.29
    3.00 2.72 1.86 1.72 2.43 3.58 2.00 1.29 2.00 1.29 2.43 3.15 2.15 3.43 7.15"""
)

SERIES = {
    "hemoptysis": (HEMOPTYSIS, None),
    "hemoptysis, background": (HEMOPTYSIS, NICE_POPULATION),
    "brucellosis": (BRUCELLOSIS, None),
    "brucellosis, background": (BRUCELLOSIS, BRUCELLOSIS_BEFORE),
}


def _line(fit):
    clusters = ", ".join(
        f"{c.rate_ratio:.3f} ± {c.standard_error:.2f} in {c.first + 1}–{c.last + 1}"
        for c in fit.clusters
    )
    return f"{clusters}; p {fit.p_value:.3g}; {fit.status}"


def _between_empty_weeks():
    """BIC at a maximum that the search passes by: four clusters that hold nearly all weeks."""
    cells, limits = Cells.of(BRUCELLOSIS, BRUCELLOSIS_BEFORE, np.inf), (0, LOG_RATIO_LIMIT)
    likelihood, placing = (
        TemporalLikelihood(cells),
        np.array([(3, 32), (33, 42), (43, 46), (47, 51)]),
    )
    start = start_at(likelihood, placing, limits)
    (summit,) = summits(likelihood.slope, [start], [limits] * 4 + [(-COVER_LIMIT, COVER_LIMIT)])
    return 4 * np.log(cells.total) - 2 * (cells.log_likelihood + summit.height)


def main():
    for name, series in SERIES.items():
        print(name, "(periods count from 1)")
        for alternative in ("two-sided", "dense"):
            table = fit_latent_temporal(*series, range(1, 5), alternative=alternative).table
            for row in table:
                fit = fit_latent_temporal(*series, row.clusters, alternative=alternative)
                print(f"  {alternative}: AIC {row.aic:.1f}, BIC {row.bic:.1f}; {_line(fit)}")
        fit = fit_latent_temporal(*series, range(1, 5), dispersion="estimate")
        print(f"  θ estimated as {fit.dispersion[0]:.1f}, k by BIC: {_line(fit)}")
        alphas = [fit_latent_temporal(*series, method="mcem", seed=s).alphas[0] for s in range(8)]
        print(f"  Monte Carlo EM, 8 seeds: {np.mean(alphas):.3f}, sd {np.std(alphas, ddof=1):.3f}")
    print(f"  from weeks 4–32, 34–42, 44–46 and 48–51: BIC {_between_empty_weeks():.1f}")


if __name__ == "__main__":
    main()
