"""What one run of ``surveil scan`` has to say."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from surveil.alerts.wording import locations_by_excess, place_names
from surveil.domain.findings import DetectorResult
from surveil.domain.geography import Geography


@dataclass(frozen=True)
class Report:
    """document: what ``--json`` prints, from which the table and the exports are made.

    heading: lines about the analysis. remarks: each detector's lines, to follow its clusters.
    """

    document: dict[str, Any]
    geography: Geography
    heading: Sequence[str]
    remarks: Mapping[str, Sequence[str]] = field(default_factory=dict)


def named(cluster: Mapping[str, Any], geography: Geography) -> str:
    """A cluster's locations in words, first those with most to answer for."""
    return place_names(geography, locations_by_excess(cluster))


def without_noise(result: DetectorResult) -> DetectorResult:
    """Drops the secondary clusters that every replicate outdid."""
    kept = (f for rank, f in enumerate(result.findings) if not rank or f.alert or f.p_value != 1)
    return replace(result, findings=tuple(kept))
