"""Each baseline's out-of-sample fit to real and simulated totals.

    python -m studies.baselines DATA_FOLDER [METHOD ...]

The folder holds one folder a data set, with counts.csv (date, count) or events.csv (date).
"""

import sys
import time
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

from studies.baseline_series import real_series, simulated_series
from surveil.baselines import BASELINES, farrington, forecast
from surveil.domain.errors import CannotRunError
from surveil.domain.forecasts import Series

HORIZONS = {"day": 14, "week": 6, "month": 3, "year": 2}
FIRST_ORIGIN = {"day": 23, "week": 110, "month": 30, "year": 6}
ORIGINS = 120
# The others need the scanned totals, the source's values or many locations.
COMPARED = [n for n in BASELINES if n not in ("supplied", "share", "margins") and "shrunk" not in n]


def head(series: Series, length: int) -> Series:
    holidays = None if series.holidays is None else series.holidays[:length]
    return replace(series, counts=series.counts[:length], holidays=holidays)


def trials(name: str, series: Series, most: int) -> np.ndarray:
    """[3, n]: counts, means and dispersions, over every step from evenly spread origins."""
    horizon, first = HORIZONS[series.calendar.unit], FIRST_ORIGIN[series.calendar.unit]
    if len(series) < 3 * 52 and series.calendar.unit == "week":
        first = 10
    rows = []
    for end in np.unique(np.linspace(first + horizon, len(series), most).astype(int)):
        fit = forecast(name, head(series, end), horizon)
        rows.append([series.counts[end - horizon : end], fit.expected, fit.dispersion])
    return np.concatenate(rows, axis=1)[..., 0]


def law(mean: np.ndarray, dispersion: np.ndarray):
    size = np.minimum(dispersion, 1e7)
    return stats.nbinom(size, size / (size + mean))


def fit_of(results: np.ndarray) -> str:
    """The mean log loss, and the percentage of counts in the forecasts' top 1%."""
    counts, predicted = results[0], law(*results[1:])
    above, mass = predicted.sf(counts), np.maximum(predicted.pmf(counts), 1e-300)
    top = np.clip((0.01 - above) / mass, 0, 1).mean()
    return f"{-predicted.logpmf(counts).mean():.2f} ({100 * top:.1f})"


def print_fits(sets: dict[str, list[Series]], methods: list[str]) -> None:
    print("| total |", " | ".join(methods), "|\n|---|" + "---|" * len(methods))
    for label, members in sets.items():
        cells = []
        for name in methods:
            try:
                results = [trials(name, each, max(ORIGINS // len(members), 16)) for each in members]
                cells.append(fit_of(np.hstack(results)))
            except CannotRunError:
                cells.append("too short")
        print(f"| {label} |", " | ".join(cells), "|", flush=True)


def print_outbreaks(sets: dict[str, list[Series]]) -> None:
    """How far outbreaks stand out of the seasonal forecast, at a horizon of three weeks."""
    for label in {"rota_germany", "chickenpox_hungary"} & sets.keys():
        series, tails = sets[label][0], []
        for end in range(160, len(series), 3):
            fit = forecast("seasonal", head(series, end), 3)
            counts = series.counts[end - 3 : end]
            scores = [law(fit.expected, fit.dispersion).sf(k * counts - 1) for k in (1, 2)]
            tails.append(stats.norm.isf(np.clip(scores, 1e-300, 1 - 1e-9)).mean(axis=(1, 2)))
        usual, doubled = np.transpose(tails)
        found = (doubled > np.quantile(usual, 0.95)).mean()
        print(
            f"{label}: a doubling has a median normal score of {np.median(doubled):.1f} a week, "
            f"and {found:.0%} of doublings beat 95% of real three-week spells"
        )
    for series in sets.get("salm_newport", []):
        end = int(series.counts.argmax()) + 1
        fit = forecast("seasonal", head(series, end), 3)
        peak, mean = series.counts[end - 1, 0], fit.expected[-1, 0]
        chance = law(mean, fit.dispersion[-1, 0]).sf(peak - 1)
        print(f"salm_newport: peak of {peak:.0f} against {mean:.1f} expected, p = {chance:.0e}")


def print_times(series: Series) -> None:
    """CPU time for a total, and for the same cases spread over 411 locations."""
    rng = np.random.default_rng(1)
    spread = rng.poisson(10 * series.counts * rng.dirichlet(np.full(411, 2.0))).astype(float)
    methods = {name: partial(forecast, name, horizon=6) for name in BASELINES if name != "supplied"}
    print("| method | ms, 1 location | ms, 411 locations |\n|---|---|---|")
    for name, method in (methods | {"farrington": farrington}).items():
        cells = []
        for each in (series, replace(series, counts=spread)):
            if name in ("share", "margins") and each is series:
                cells.append("–")
                continue
            method(each)
            start = time.process_time()
            for _ in range(5):
                method(each)
            cells.append(f"{(time.process_time() - start) * 200:.1f}")
        print(f"| {name} |", " | ".join(cells), "|")


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    sets = defaultdict(list)
    for label, series in (*real_series(Path(sys.argv[1])), *simulated_series()):
        sets[label].append(series)
    print_fits(sets, sys.argv[2:] or COMPARED)
    print_outbreaks(sets)
    print_times(sets["simulated seasonal"][0])


if __name__ == "__main__":
    main()
