"""Formats a latent detector's details as lines of text."""

from collections.abc import Iterator, Mapping
from typing import Any

from surveil.alerts.wording import place_names
from surveil.config.streams import Stream
from surveil.domain.findings import DetectorResult
from surveil.domain.words import percent, plural

Fields = Mapping[str, Any]

_BACKGROUNDS = {
    "baseline": "the baseline",
    "expected": "the expected counts",
    "population": "the population",
    "flat": "a flat background",
}
_SIDES = {"dense": "one-sided", "sparse": "one-sided", "two-sided": "two-sided"}
_NO_DIFFERENCE = 0.995
_BESIDE = (
    "A second model, which looks back and never changes an alert. It finds its own bounds, and its "
    "rate ratios are against the rate outside its clusters."
)


def fit_lines(stream: Stream, result: DetectorResult) -> list[str]:
    """Returns lines on whether an outbreak is going on, and on each fit with its table of k.

    The result of any other detector gives no lines.
    """
    if not result.detector.startswith("latent-"):
        return []
    lines = list(_state(stream, result.details))
    fits = result.details.get("fits", ())
    if fits and "probability" in result.details:
        lines += ["", _BESIDE]
    for fit in fits:
        lines += ["", fit_title(stream, fit), *_table(fit), verdict(fit), *_clusters(stream, fit)]
    return lines


def fit_title(stream: Stream, fit: Fields) -> str:
    subject = "the map" if "series" not in fit else series_name(stream, fit["series"])
    counts = f"dispersion θ = {fit['dispersion']:.3g}" if fit["dispersion"] else "Poisson counts"
    return (
        f"Fit of {subject}, {fit['start']} to {fit['end']}, "
        f"against {_BACKGROUNDS[fit['background']]}, with {counts}"
    )


def series_name(stream: Stream, name: str | None) -> str:
    if name is None:
        return "the total"
    located = stream.settings.latent_temporal.over == "locations"
    return place_names(stream.geography, [name]) if located else name


def verdict(fit: Fields) -> str:
    """Returns the sentences on how many clusters were chosen, and how significant they are."""
    k, lost = len(fit["clusters"]), fit.get("cases_without_a_point")
    test = f"{fit['replicates']:,} replicates" if fit["replicates"] else "χ²"
    most = ", the most that were tried" if k > 1 and k == fit["table"][-1]["clusters"] else ""
    sentences = [
        f"{fit['criterion'].upper()} chooses k = {k}{most}." * (len(fit["table"]) > 1),
        f"Against no cluster, p = {fit['p_value']:.2g} ({_SIDES[fit['alternative']]}, by {test})."
        * bool(k),
        fit["note"],
        f"Cases without coordinates were left out: {lost:,}." if lost else "",
    ]
    return " ".join(filter(None, sentences))


def _state(stream: Stream, details: Fields) -> Iterator[str]:
    """Yields the sentences that say whether an outbreak is going on."""
    if "probability" in details:
        yield f"The probability that an outbreak is going on is {percent(details['probability'])}."
    if "series" not in details and details.get("ended"):
        yield f"The last outbreak ended on {details['ended']}."
    for series in details.get("series", ()):
        if series["ended"]:
            name = series_name(stream, series["name"])
            yield f"An outbreak in {name} ended on {series['ended']}."
    if "fit_skipped" in details:
        yield f"No fit of k clusters: {details['fit_skipped']}."


def _table(fit: Fields) -> Iterator[str]:
    """Yields a row for each number of clusters, k. A star marks the best AIC and BIC."""
    rows = fit["table"]
    if rows:
        yield f"{'k':>4}{'log likelihood':>17}{'AIC':>14} {'BIC':>14} {'p by χ²':>10}"
    for row in rows:
        criteria = "".join(
            f"{row[key]:14,.1f}{'*' if row is min(rows, key=lambda each: each[key]) else ' '}"
            for key in ("aic", "bic")
        )
        yield f"{row['clusters']:4}{row['log_likelihood']:17,.1f}{criteria}{row['p_value']:10.2g}"


def _clusters(stream: Stream, fit: Fields) -> Iterator[str]:
    """Yields the lines that describe each fitted cluster."""
    for letter, cluster in lettered(fit):
        if cluster["p_value"] > _NO_DIFFERENCE:
            yield f"  {letter}  no different from the rest"
            continue
        error = "" if cluster["standard_error"] is None else f" ± {cluster['standard_error']:.2g}"
        yield (
            f"  {letter}  {extent(stream, fit, cluster)}: {plural(cluster['observed'], 'case')}, "
            f"rate ratio {cluster['rate_ratio']:.3g}{error}, p = {cluster['p_value']:.2g}"
        )
        if "series" in fit:
            start, end = (
                " to ".join(dict.fromkeys(cluster[key]))
                for key in ("start_interval", "end_interval")
            )
            yield f"     95% intervals: start {start}, end {end}"


def lettered(fit: Fields) -> Iterator[tuple[str, Fields]]:
    """Pairs each cluster with a letter, because findings have numbers and come in another order."""
    return ((chr(ord("A") + i), cluster) for i, cluster in enumerate(fit["clusters"]))


def extent(stream: Stream, fit: Fields, cluster: Fields) -> str:
    """Returns a cluster's dates if the fit is in time, and otherwise its places or its centre."""
    if "series" in fit:
        return f"{cluster['start']} to {cluster['end']}"
    if cluster["locations"] and len(stream.geography) > 1:
        return place_names(stream.geography, cluster["locations"])
    return "around {:.6g}, {:.6g}".format(*cluster["centre"])
