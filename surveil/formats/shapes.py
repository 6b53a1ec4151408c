"""Locations' outlines from GeoJSON."""

import gzip
import json
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from surveil.domain.arrays import Floats
from surveil.domain.errors import InputError, quoted
from surveil.domain.geography import Geography, loose_form
from surveil.formats.tables import limits
from surveil.formats.tables.headers import HEADERS, fold
from surveil.formats.tables.table import listed

_OWN_ID = "id"
_ID_KEYS = (*HEADERS["location"], _OWN_ID, *HEADERS["name"])
_SAMPLE = 200


@dataclass(frozen=True, eq=False)
class _Feature:
    """texts: its properties, with its own id. rings: outer ones anticlockwise, holes clockwise."""

    texts: dict[str, str]
    rings: tuple[Floats, ...]
    points: tuple[Floats, ...]


def is_geojson(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(".geojson")


def read_shapes(
    path: Path, geography: Geography | None, key: str | None = None
) -> tuple[Geography, list[str]]:
    """The geography with outlines, and with their centroids if it had no coordinates.

    Without a geography the features are the locations. ``key`` is the property that holds ids.
    """
    features, notices = _features(path), []
    keys = list(dict.fromkeys(name for feature in features for name in feature.texts))
    if key is None:
        key = _usual_key(features, keys) if geography is None else _best(features, keys, geography)
        if key is None:
            sought = f"the ids of {geography.source}" if geography else "an id for each feature"
            raise InputError(
                f"{path.name}: no property holds {sought}. The features have "
                f"{listed(keys) or 'none'}. Name the right one as `shape_id`."
            )
        notices.append(f"{path.name}: read the property {quoted(key)} as the location.")
    elif key not in keys:
        raise InputError(
            f"{path.name}: `shape_id` is {quoted(key)}, but the features have "
            f"{listed(keys) or 'no properties'}."
        )
    geography = geography or _geography(path, features, keys, key)
    owned: list[list[_Feature]] = [[] for _ in geography.ids]
    strangers, find = [], _finder(geography)
    for feature in features:
        column = find(feature.texts.get(key, ""))
        if column is None:
            strangers.append(feature.texts.get(key, ""))
        elif feature.rings or feature.points:
            owned[column].append(feature)
    if strangers:
        notices.append(f"{path.name}: skipped {listed(strangers)}, not in {geography.source}.")
    if bare := [location for location, own in zip(geography.ids, owned, strict=True) if not own]:
        if geography.coordinates is None or not any(owned):
            raise InputError(
                f"{path.name}: there is no shape for {listed(bare)}. Add a feature for each, or "
                "give the locations coordinates and check `shape_id`."
            )
        notices.append(f"{path.name}: there is no shape for {listed(bare)}.")
    if geography.coordinates is None:
        centroids = np.array([_centroid(own) for own in owned])
        geography = replace(geography, coordinates=centroids, spherical=True)
        notices.append(f"{path.name}: each location stands at the centroid of its shape.")
    outlines = tuple(tuple(ring for each in own for ring in each.rings) for own in owned)
    return replace(geography, outlines=outlines if any(outlines) else None), notices


def read_rings(path: Path) -> tuple[Floats, ...]:
    """Every ring of every feature, whatever their properties."""
    return tuple(ring for feature in _features(path) for ring in feature.rings)


def signed_area(ring: Floats) -> float:
    """In square degrees: positive for an outer ring, and negative for a hole."""
    return float(_triangles(_around(ring, ring[0])).sum())


def _document(path: Path) -> Any:
    try:
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
            content = file.read(limits.MAX_DOCUMENT_BYTES + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path.name} is a damaged gzip file. Copy it again.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(content) > limits.MAX_DOCUMENT_BYTES:
        size = limits.MAX_DOCUMENT_BYTES >> 20
        raise InputError(f"{path.name} is over {size} MB. Simplify its outlines.")
    way_out = "Save the shapes as GeoJSON in UTF-8."
    try:
        return json.loads(content)
    except json.JSONDecodeError as error:
        place = f"{path.name}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: not valid JSON. {way_out}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path.name} is not JSON text. {way_out}") from None


def _features(path: Path) -> list[_Feature]:
    document = _document(path)
    kind = document.get("type") if isinstance(document, dict) else None
    given = [document] if kind == "Feature" else kind and document.get("features")
    if not given or not isinstance(given, list):
        raise InputError(
            f"{path.name} has no features. Save the shapes as a GeoJSON FeatureCollection."
        )
    features = []
    for number, feature in enumerate(given, 1):
        try:
            features.append(_feature(feature))
        except InputError as error:
            raise InputError(f"{path.name}, feature {number}: {error}") from None
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError):
            raise InputError(
                f"{path.name}, feature {number}: this is not a GeoJSON polygon or point. "
                "Export the shapes again."
            ) from None
    return features


def _feature(feature: Any) -> _Feature:
    values = {_OWN_ID: feature.get("id")} | (feature.get("properties") or {})
    texts = {
        key: str(value).encode(errors="replace").decode().strip()
        for key, value in values.items()
        if isinstance(value, str | int | float) and str(value).strip()
    }
    parts = list(_parts(feature["geometry"]))
    rings = tuple(part for part in parts if len(part) > 1)
    return _Feature(texts, rings, tuple(part[0] for part in parts if len(part) == 1))


def _parts(geometry: Any) -> Iterator[Floats]:
    """Closed rings, and points as arrays of one row."""
    if geometry is None:
        return
    kind = geometry["type"]
    if kind == "GeometryCollection":
        for inner in geometry["geometries"]:
            yield from () if "LineString" in inner["type"] else _parts(inner)
        return
    members = geometry["coordinates"] if kind.startswith("Multi") else [geometry["coordinates"]]
    if not kind.endswith(("Point", "Polygon")):
        raise InputError(f"a {quoted(kind)} is not an area. Give polygons or points.")
    for member in filter(None, members):
        if kind.endswith("Point"):
            yield _degrees([member])
            continue
        for position, vertices in enumerate(member):
            ring = _degrees(vertices)
            if len(ring) == 1 or (ring[0] != ring[-1]).any():
                ring = np.vstack([ring, ring[:1]])
            yield ring if (signed_area(ring) > 0) == (position == 0) else ring[::-1]


def _degrees(vertices: Any) -> Floats:
    array = np.array([(vertex[0], vertex[1]) for vertex in vertices], dtype=float)
    if not (np.abs(array) <= [360, 90]).all():
        raise InputError(
            "the coordinates are not longitude and latitude. Save the shapes in WGS 84 (EPSG:4326)."
        )
    return array


def _finder(geography: Geography) -> Callable[[str], int | None]:
    """As ``Geography.match``, without the time that it takes to suggest an id after a miss."""
    forms = Counter(map(loose_form, geography.index))

    def find(text: str) -> int | None:
        known = text in geography.index or forms[loose_form(text)] == 1
        return geography.index[geography.match(text)] if known else None

    return find


def _best(features: list[_Feature], keys: list[str], geography: Geography) -> str | None:
    """The property that names most locations. A feature's own id is often just its number."""
    sample, find = features[:: max(1, len(features) // _SAMPLE)], _finder(geography)

    def merit(key: str) -> tuple[int, int, bool]:
        texts = {feature.texts.get(key, "") for feature in sample}
        columns = set(map(find, texts)) - {None}
        return len(columns), len(texts & geography.index.keys()), key != _OWN_ID

    best = max(keys, key=merit, default=None)
    return best if best is not None and merit(best)[0] else None


def _usual_key(features: list[_Feature], keys: list[str]) -> str | None:
    """The likeliest name for an id, of the properties that tell all the features apart."""
    named = sorted((k for k in keys if fold(k) in _ID_KEYS), key=lambda k: _ID_KEYS.index(fold(k)))
    for key in named:
        if len({feature.texts.get(key) for feature in features} - {None}) == len(features):
            return key
    return None


def _geography(path: Path, features: list[_Feature], keys: list[str], key: str) -> Geography:
    name = next((each for each in keys if fold(each) in HEADERS["name"]), key)
    names = {f.texts[key]: f.texts.get(name, f.texts[key]) for f in features if key in f.texts}
    return Geography(tuple(names), tuple(names.values()), source=path.name)


def _around(vertices: Floats, origin: Floats) -> Floats:
    """Degrees from the origin, the short way round the globe."""
    offsets = vertices - origin
    offsets[:, 0] -= 360 * np.round(offsets[:, 0] / 360)
    return offsets


def _triangles(ring: Floats) -> Floats:
    """[edges], the signed area between each edge and the origin."""
    return np.asarray(ring[:-1, 0] * ring[1:, 1] - ring[1:, 0] * ring[:-1, 1]) / 2


def _centroid(features: list[_Feature]) -> tuple[float, float]:
    """Latitude and longitude: the centre of the area, or of the vertices if there is none."""
    rings = [ring for feature in features for ring in feature.rings]
    vertices = np.vstack([*rings, *(point for feature in features for point in feature.points)])
    origin, area, moment = vertices[0], 0.0, np.zeros(2)
    for ring in (_around(ring, origin) for ring in rings):
        triangles = _triangles(ring)
        area += triangles.sum()
        moment += triangles @ (ring[:-1] + ring[1:]) / 3
    lon, lat = origin + (moment / area if area > 1e-14 else _around(vertices, origin).mean(axis=0))
    return float(lat), float((lon + 180) % 360 - 180)
