"""The analysis of a SaTScan parameter file."""

import math
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from surveil.batch.report import Report, named
from surveil.detection.detectors.count_scans import cluster_details
from surveil.detection.retrospective import USUAL_LEVEL
from surveil.detection.zones import cluster_geometry
from surveil.domain.errors import CannotRunError, InputError
from surveil.domain.findings import Finding
from surveil.domain.words import plural
from surveil.formats.satscan.plan import Plan
from surveil.formats.satscan.study import Study
from surveil.formats.satscan.times import GENERIC_ZERO
from surveil.parallel.local_pool import cores
from surveil.scans import Cluster, OrdinalCluster, Zones, scan, scan_ordinal
from surveil.scans.zones import refuse_if_too_many

_MOST_CLUSTERS = 1000
_LEAST_SECONDARY_SCORE = 0.001
_MODELS = {
    "population": "Poisson",
    "bernoulli": "Bernoulli",
    "permutation": "permutation",
    "ordinal": "ordinal",
}


def scan_satscan(plan: Plan, study: Study) -> Report:
    """Like SaTScan, leaves out the secondary clusters that every replicate outdid."""
    try:
        found = _clusters(plan, study)
    except CannotRunError as reason:
        raise InputError(f"the {_MODELS[plan.model]} model {reason}.") from None
    kept = [
        c for c in found[1:] if c.monte_carlo_p_value != 1 and c.score >= _LEAST_SECONDARY_SCORE
    ]
    edges = plan.times.edges.tolist()
    start, end = _written(plan, edges[0]), _written(plan, edges[-1] - 1)
    result = {
        "detector": plan.model,
        "status": "ok",
        "reason": None,
        "baseline": None,
        "expected": None,
        "details": {"study_start": start},
        "clusters": [_described(plan, study, c) for c in found[:1] + kept],
    }
    document = {"as_of": _written(plan, edges[-1]), "end": end, "results": [result]}
    document |= {"problems": [], "nowcast": []}
    places = f" in {plural(len(study.geography), 'location')}" if plan.in_space else ""
    heading = [
        f"{plan.analysis.capitalize()} scan of {plural(study.cases.sum(), 'case')}{places}, "
        f"from {start} to {end}, by the {_MODELS[plan.model]} model.",
        f"An alert needs a p-value of at most {USUAL_LEVEL}.",
    ]
    if plan.model == "ordinal":
        heading.append("Cases are those of a cluster's highest categories, or if low its lowest.")
    return Report(document, study.geography, heading)


def _clusters(plan: Plan, study: Study) -> list[Cluster | OrdinalCluster]:
    """Runs the scan that a SaTScan parameter file asks for."""
    options: dict[str, Any] = {
        "replicates": plan.replicates,
        "threads": min(plan.threads or cores(), cores()),
        "min_duration": plan.times.durations[0],
        "max_duration": plan.times.durations[-1],
        "direction": plan.direction,
        "min_cases": plan.min_cases,
        "max_clusters": _MOST_CLUSTERS if plan.secondary else 1,
        "secondary": "centres",
        "early_stop": plan.p_values in ("default", "early termination"),
    }
    if plan.model == "ordinal":
        return list(scan_ordinal(study.cases, study.zones, **options).clusters)
    periods, locations, categories = study.cases.shape
    options |= {"retrospective": plan.retrospective, "min_relative_risk": plan.min_relative_risk}
    if plan.model == "bernoulli":
        options["denominator"] = study.at_risk
    if plan.model == "permutation":
        options["groups"] = np.tile(np.arange(categories), locations)
        options["strata"] = np.arange(periods) % 7 if plan.weekdays else None
    expected = study.at_risk if plan.model == "population" else None
    counts, zones = study.cases.reshape(periods, -1), _spread(study.zones, categories)
    return [
        _gathered(c, categories)
        for c in scan(counts, expected, zones, plan.model, **options).clusters
    ]


def _spread(zones: Zones, categories: int) -> Zones:
    """The same zones, where each location has a column for each category."""
    refuse_if_too_many(len(zones.members), "Use fewer covariates.", members_each=categories)
    members = zones.members[:, None] * categories + np.arange(categories)
    closes = zones.closes[:, None] & (np.arange(categories) == categories - 1)
    return replace(
        zones,
        locations=zones.locations * categories,
        members=members.ravel().astype(np.uint32),
        starts=zones.starts * categories,
        closes=closes.ravel(),
        radii=None if zones.radii is None else zones.radii.repeat(categories),
    )


def _gathered(cluster: Cluster, categories: int) -> Cluster:
    """A cluster of ``_spread`` zones, by location again."""
    observed, expected = (
        tuple(np.reshape(cells, (-1, categories)).sum(axis=1).tolist())
        for cells in (cluster.location_observed, cluster.location_expected)
    )
    locations = tuple(column // categories for column in cluster.locations[::categories])
    return replace(
        cluster, locations=locations, location_observed=observed, location_expected=expected
    )


def _described(plan: Plan, study: Study, cluster: Cluster | OrdinalCluster) -> dict[str, Any]:
    """Returns a cluster's figures as JSON values."""
    geography, edges = study.geography, plan.times.edges.tolist()
    stop = len(edges) - 1 - (cluster.lag if isinstance(cluster, Cluster) else 0)
    first, last = edges[stop - cluster.duration], edges[stop] - 1
    gumbel = None if math.isnan(cluster.gumbel_p_value) else cluster.gumbel_p_value
    p_value = {"default": cluster.p_value, "Gumbel": gumbel or cluster.p_value}.get(
        plan.p_values, cluster.monte_carlo_p_value
    )
    if isinstance(cluster, Cluster):
        observed, expected, risk = cluster.observed, cluster.expected, cluster.relative_risk
        members = tuple(zip(cluster.location_observed, cluster.location_expected, strict=True))
        details, kind = cluster_details(geography, cluster), ""
    else:
        end = -1 if cluster.high else 0
        observed, expected = cluster.observed[end], cluster.expected[end]
        risk, members, groups = cluster.relative_risks[end], (), _groups(study, cluster)
        details = cluster_geometry(geography, cluster) | {"groups": groups}
        kind = f" of category {' or '.join(groups[end]['categories'])}"
    finding = Finding(
        plan.model,
        tuple(geography.ids[column] for column in cluster.locations),
        date.fromordinal(first),
        date.fromordinal(last),
        observed,
        expected,
        risk,
        cluster.score,
        p_value,
        (plan.days_between or math.nan) / p_value,
        region_wide=not plan.in_space,
        members=members,
        details=details | {"gumbel_p_value": gumbel},
    )
    span = {"start": _written(plan, first), "end": _written(plan, last)}
    summary = (
        f"{plural(observed, 'case')}{kind} in {named(finding.figures(), geography)} from "
        f"{span['start']} to {span['end']}, where {expected:,.1f} were expected."
    )
    withheld = (
        f"its p-value is above {USUAL_LEVEL}" if plan.replicates else "no replicates were run"
    )
    alert = p_value <= USUAL_LEVEL
    verdict = {"summary": summary, "alert": alert, "withheld": None if alert else withheld}
    return finding.figures() | span | verdict


def _groups(study: Study, cluster: OrdinalCluster) -> list[dict[str, Any]]:
    """Returns the figures of each group of categories in an ordinal cluster."""
    figures = zip(
        cluster.groups, cluster.observed, cluster.expected, cluster.relative_risks, strict=True
    )
    return [
        {
            "categories": [study.categories[k] for k in group],
            "observed": observed,
            "expected": expected,
            "relative_risk": risk if math.isfinite(risk) else None,
        }
        for group, observed, expected, risk in figures
    ]


def _written(plan: Plan, day: int) -> str | int:
    """Returns a day as the study's files write it: a generic time number, or a date."""
    generic = plan.times.precision == "generic"
    return day - GENERIC_ZERO if generic else date.fromordinal(day).isoformat()
