"""Reads the outlines of locations from GeoJSON."""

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

_FEATURE_ID = "id"
_ID_KEYS = (*HEADERS["location"], _FEATURE_ID, *HEADERS["name"])
_SAMPLE_FEATURES = 200
"""About this many features are sampled to find the property that holds the location ids."""


_MIN_AREA = 1e-14
"""A shape of no more square degrees than this is treated as having no area."""


@dataclass(frozen=True, eq=False)
class _Feature:
    """Holds one GeoJSON feature, with coordinates as longitude and latitude.

    texts: the feature's properties and its id, as text.
    rings: closed [vertices, 2] rings; outer rings run anticlockwise, and holes clockwise.
    points: [2] each.
    """

    texts: dict[str, str]
    rings: tuple[Floats, ...]
    points: tuple[Floats, ...]


def is_geojson(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(".geojson")


def read_shapes(
    path: Path, geography: Geography | None, key: str | None = None
) -> tuple[Geography, list[str]]:
    """Add a GeoJSON file's outlines to the geography; return the geography and the notices.

    A geography without coordinates also gets the outlines' centroids. Without a geography, the
    features are the locations. ``key`` names the property that holds the ids, and is inferred if
    None.
    """
    features = _read_features(path)
    notices = []
    keys = list(dict.fromkeys(name for feature in features for name in feature.texts))
    if key is None:
        key = (
            _usual_key(features, keys)
            if geography is None
            else _best_matching_key(features, keys, geography)
        )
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
    geography = geography or _geography_of_features(path, features, keys, key)
    owned: list[list[_Feature]] = [[] for _ in geography.ids]
    unmatched = []
    find = _finder(geography)
    for feature in features:
        column = find(feature.texts.get(key, ""))
        if column is None:
            unmatched.append(feature.texts.get(key, ""))
        elif feature.rings or feature.points:
            owned[column].append(feature)
    if unmatched:
        notices.append(f"{path.name}: skipped {listed(unmatched)}, not in {geography.source}.")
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
    """Return every ring of every feature in the file, ignoring the properties."""
    return tuple(ring for feature in _read_features(path) for ring in feature.rings)


def signed_area(ring: Floats) -> float:
    """Return a ring's area in square degrees: positive for an outer ring, negative for a hole."""
    return float(_triangles(_offsets_from(ring, ring[0])).sum())


def _load_json(path: Path) -> Any:
    """Parse a JSON file, which may be gzipped, within the size limit."""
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


def _read_features(path: Path) -> list[_Feature]:
    """Read the features of a FeatureCollection, or a single Feature."""
    document = _load_json(path)
    kind = document.get("type") if isinstance(document, dict) else None
    given = [document] if kind == "Feature" else kind and document.get("features")
    if not given or not isinstance(given, list):
        raise InputError(
            f"{path.name} has no features. Save the shapes as a GeoJSON FeatureCollection."
        )
    features = []
    for number, feature in enumerate(given, 1):
        try:
            features.append(_parse_feature(feature))
        except InputError as error:
            raise InputError(f"{path.name}, feature {number}: {error}") from None
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError):
            raise InputError(
                f"{path.name}, feature {number}: this is not a GeoJSON polygon or point. "
                "Export the shapes again."
            ) from None
    return features


def _parse_feature(feature: Any) -> _Feature:
    values = {_FEATURE_ID: feature.get("id")} | (feature.get("properties") or {})
    texts = {
        key: str(value).encode(errors="replace").decode().strip()
        for key, value in values.items()
        if isinstance(value, str | int | float) and str(value).strip()
    }
    parts = list(_parts(feature["geometry"]))
    rings = tuple(part for part in parts if len(part) > 1)
    return _Feature(texts, rings, tuple(part[0] for part in parts if len(part) == 1))


def _parts(geometry: Any) -> Iterator[Floats]:
    """Yield a geometry's closed and oriented rings, and its points as arrays of one row."""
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
    """Return [vertices, 2] longitudes and latitudes, refusing values that cannot be degrees."""
    array = np.array([(vertex[0], vertex[1]) for vertex in vertices], dtype=float)
    if not (np.abs(array) <= [360, 90]).all():
        raise InputError(
            "the coordinates are not longitude and latitude. Save the shapes in WGS 84 (EPSG:4326)."
        )
    return array


def _finder(geography: Geography) -> Callable[[str], int | None]:
    """Build a function that gives an id's position in the geography, or None.

    The function matches as ``Geography.match`` does, but skips the slow search for a suggestion
    after a miss.
    """
    forms = Counter(map(loose_form, geography.index))

    def find(text: str) -> int | None:
        known = text in geography.index or forms[loose_form(text)] == 1
        return geography.index[geography.match(text)] if known else None

    return find


def _best_matching_key(
    features: list[_Feature], keys: list[str], geography: Geography
) -> str | None:
    """Return the property that matches the most locations, or None if no property matches any.

    The feature's own id loses ties, since it is often just a sequence number.
    """
    sample = features[:: max(1, len(features) // _SAMPLE_FEATURES)]
    find = _finder(geography)

    def score(key: str) -> tuple[int, int, bool]:
        texts = {feature.texts.get(key, "") for feature in sample}
        columns = set(map(find, texts)) - {None}
        return len(columns), len(texts & geography.index.keys()), key != _FEATURE_ID

    best = max(keys, key=score, default=None)
    return best if best is not None and score(best)[0] else None


def _usual_key(features: list[_Feature], keys: list[str]) -> str | None:
    """Return the most id-like of the properties that tell all features apart, or None."""
    named = sorted((k for k in keys if fold(k) in _ID_KEYS), key=lambda k: _ID_KEYS.index(fold(k)))
    for key in named:
        if len({feature.texts.get(key) for feature in features} - {None}) == len(features):
            return key
    return None


def _geography_of_features(
    path: Path, features: list[_Feature], keys: list[str], key: str
) -> Geography:
    """Build a geography of the features' ids and names, without coordinates."""
    name = next((each for each in keys if fold(each) in HEADERS["name"]), key)
    names = {f.texts[key]: f.texts.get(name, f.texts[key]) for f in features if key in f.texts}
    return Geography(tuple(names), tuple(names.values()), source=path.name)


def _offsets_from(vertices: Floats, origin: Floats) -> Floats:
    """Return the vertices' offsets from the origin in degrees, the short way round the globe."""
    offsets = vertices - origin
    offsets[:, 0] -= 360 * np.round(offsets[:, 0] / 360)
    return offsets


def _triangles(ring: Floats) -> Floats:
    """Return [edges] the signed area of the triangle between each edge and the origin."""
    return np.asarray(ring[:-1, 0] * ring[1:, 1] - ring[1:, 0] * ring[:-1, 1]) / 2


def _centroid(features: list[_Feature]) -> tuple[float, float]:
    """Return the latitude and longitude of the centre of area, or else of the mean vertex."""
    rings = [ring for feature in features for ring in feature.rings]
    vertices = np.vstack([*rings, *(point for feature in features for point in feature.points)])
    origin, area, moment = vertices[0], 0.0, np.zeros(2)
    for ring in (_offsets_from(ring, origin) for ring in rings):
        triangles = _triangles(ring)
        area += triangles.sum()
        moment += triangles @ (ring[:-1] + ring[1:]) / 3
    lon, lat = origin + (
        moment / area if area > _MIN_AREA else _offsets_from(vertices, origin).mean(axis=0)
    )
    return float(lat), float((lon + 180) % 360 - 180)
