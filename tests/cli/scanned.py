"""A small town on a grid, and `surveil scan` run on it."""

import json
from datetime import date, timedelta

import numpy as np
from typer.testing import CliRunner

from surveil.cli import app

FIRST = date(2024, 1, 1)
IDS = [f"{i:02}" for i in range(16)]
QUICK = ("calibration_years=0", "replicates=199")


def usual_counts(periods=60, mean=5):
    return np.random.default_rng(3).poisson(mean, (periods, len(IDS))).astype(float)


def write_town(folder, counts, step=7):
    """Location 4·row + column lies on a grid whose rows are 11 km apart, and columns 10."""
    places = [f"{id_},Place {id_},{i // 4 / 10},{i % 4 * 0.09},1000" for i, id_ in enumerate(IDS)]
    (folder / "places.csv").write_text("\n".join(["location,name,lat,lon,population", *places]))
    rows = [
        f"{IDS[i]},{FIRST + timedelta(step * t)},{'NA' if np.isnan(count) else int(count)}"
        for (t, i), count in np.ndenumerate(counts)
    ]
    (folder / "counts.csv").write_text("\n".join(["location,date,count", *rows]))
    return [folder / "counts.csv", "--locations", folder / "places.csv"]


def write_shapes(folder):
    def square(i):
        corners = np.array([[0, 0], [0, 1], [1, 1], [1, 0], [0, 0]]) - 0.5
        return {
            "type": "Polygon",
            "coordinates": [((corners + divmod(i, 4)[::-1]) * [0.09, 0.1]).tolist()],
        }

    features = [
        {"type": "Feature", "id": 15 - i, "properties": {"GEOID": id_}, "geometry": square(i)}
        for i, id_ in enumerate(IDS)
    ]
    path = folder / "town.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def run(*arguments, settings=()):
    options = [part for setting in settings for part in ("--set", setting)]
    done = CliRunner().invoke(app, ["scan", *map(str, arguments), *options], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def result_of(files, detector, *settings, options=()):
    done = run(*files, "--json", "--detector", detector, *options, settings=(*QUICK, *settings))
    return json.loads(done.stdout)["results"][0]
