"""A scan's clusters as CSV, Excel and GeoJSON, from the document that ``--json`` prints."""

import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from surveil.domain.geography import Geography
from surveil.formats.shapes import signed_area
from surveil.formats.sheets import Cell, Sheet, check_output, write_sheets

Fields = Mapping[str, Any]

_FIGURES = (
    *("start", "end", "observed", "expected", "relative_risk", "relative_risk_low"),
    *("relative_risk_high", "score", "p_value", "recurrence_days", "history_recurrence_days"),
    *("history_days", "centre", "radius", "radius_unit", "axis_ratio", "angle", "zone", "summary"),
    *("threshold", "usual"),
)
_CLUSTER = ("detector", "cluster", "alert", "withheld", "locations", "names", *_FIGURES)
_MEMBER = ("detector", "cluster", "location", "name", "observed", "expected")
_DETECTOR = ("detector", "status", "reason", "baseline", "as_of")
_PROBLEM = ("check", "severity", "locations", "start", "end", "observed", "expected", "summary")
_NOWCAST = ("start", "end", "observed", "completeness", "estimate", "lower", "upper")


def check_export(path: Path) -> None:
    check_output(path, (".csv", ".xlsx", ".geojson"))


def export(path: Path, document: Fields, geography: Geography) -> None:
    clusters = list(_clusters(document, geography))
    if path.suffix.lower() == ".geojson":
        features = [_feature(cluster, geography) for cluster in clusters]
        collection = {"type": "FeatureCollection", "features": features}
        path.write_text(json.dumps(collection, allow_nan=False) + "\n", encoding="ascii")
        if not geography.outlines and not geography.spherical:
            lack = "no geometry" if geography.coordinates is None else "the locations' own x and y"
            print(f"{path}: without lat and lon, its clusters have {lack}.", file=sys.stderr)
    else:
        detectors = [{**result, "as_of": document["as_of"]} for result in document["results"]]
        sheets = {
            "Clusters": _sheet(_CLUSTER, clusters),
            "Members": _sheet(_MEMBER, list(_members(clusters))),
            "Detectors": _sheet(_DETECTOR, detectors),
            "Data quality": _sheet(_PROBLEM, document.get("problems", [])),
            "Nowcast": _sheet(_NOWCAST, document.get("nowcast", [])),
        }
        write_sheets(path, {name: s for name, s in sheets.items() if s.rows or name == "Clusters"})
    print(f"Wrote {path}.", file=sys.stderr)


def _clusters(document: Fields, geography: Geography) -> Iterator[Fields]:
    """Each cluster's fields, with its details among them."""
    for result in document["results"]:
        for rank, cluster in enumerate(result["clusters"], 1):
            low, high = cluster["details"].get("relative_risk_interval", (None, None))
            yield {
                **cluster["details"],
                **cluster,
                "detector": result["detector"],
                "cluster": rank,
                "names": [geography.names[geography.index[i]] for i in cluster["locations"]],
                "relative_risk_low": low,
                "relative_risk_high": high,
            }


def _members(clusters: Sequence[Fields]) -> Iterator[Fields]:
    """Yields a record for each location of each cluster."""
    for cluster in clusters:
        figures = {member["location"]: member for member in cluster["members"]}
        own = {"detector": cluster["detector"], "cluster": cluster["cluster"]}
        for location, name in zip(cluster["locations"], cluster["names"], strict=True):
            yield {**own, "location": location, "name": name, **figures.get(location, {})}


def _sheet(columns: Sequence[str], records: Sequence[Fields]) -> Sheet:
    """Builds a spreadsheet with these columns, and a row for each record."""
    return Sheet(columns, [[_cell(key, each.get(key)) for key in columns] for each in records])


def _cell(key: str, value: Any) -> Cell:
    """Converts a JSON value for a spreadsheet: dates become dates, and a list becomes text."""
    if key in ("start", "end", "as_of") and isinstance(value, str):
        return date.fromisoformat(value)
    return "; ".join(value) if isinstance(value, list) else value


def _feature(cluster: Fields, geography: Geography) -> Fields:
    """Returns a cluster as a GeoJSON feature."""
    return {
        "type": "Feature",
        "properties": {key: cluster.get(key) for key in (*_CLUSTER, "members")},
        "geometry": _geometry(geography, [geography.index[i] for i in cluster["locations"]]),
    }


def _geometry(geography: Geography, columns: list[int]) -> Fields | None:
    """The members' outlines if each has one, or else their positions."""
    if geography.outlines and all(geography.outlines[column] for column in columns):
        polygons: list[list[Any]] = []
        for ring in (ring for column in columns for ring in geography.outlines[column]):
            if signed_area(ring) > 0 or not polygons:
                polygons.append([])
            polygons[-1].append(ring.tolist())
        return {"type": "MultiPolygon", "coordinates": polygons}
    if geography.coordinates is None:
        return None
    points = geography.coordinates[columns]
    longitude_first = points[:, ::-1] if geography.spherical else points
    return {"type": "MultiPoint", "coordinates": longitude_first.tolist()}
