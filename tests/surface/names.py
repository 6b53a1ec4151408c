"""Every public name that a user's program can lean on, one a line."""

import dataclasses
import inspect
import json
import tempfile
import typing
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import typer
from prometheus_client import CollectorRegistry

import surveil
from surveil.cli import app
from surveil.cli.backtest import backtest
from surveil.cli.scan import scan
from surveil.config.service import ServiceSettings
from surveil.scans.zones import Zones
from surveil.telemetry.catalogue import CATALOGUE, LABEL_VALUES
from surveil.web.app import build_app
from surveil.web.server import probe_routes
from tests.daemon.rig import weeks
from tests.programs import ROOT


def public_names():
    parts = (_commands(typer.main.get_command(app)), _schemas(), _routes(), _metrics(), _python())
    return {name for part in (*parts, _printed()) for name in part}


def _commands(command, path="command surveil"):
    yield path
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    yield from (f"{path} argument {number}" for number, _ in enumerate(arguments, 1))
    yield from (f"{path} {flag}" for each in command.params for flag in each.opts if "-" in flag)
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{path} {name}")


def _fields(schema, document, path):
    if reference := schema.get("$ref"):
        target = document
        for key in reference.split("/")[1:]:
            target = target[key]
        yield from _fields(target, document, path)
    choices = [*schema.get("enum", ()), *([schema["const"]] if "const" in schema else ())]
    yield from (f"{path} = {choice}" for choice in choices)
    for name, inner in schema.get("properties", {}).items():
        yield f"{path} {name}"
        yield from _fields(inner, document, f"{path} {name}")
    for inner in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), schema.get("items")):
        if inner:
            yield from _fields(inner, document, path)


def _schemas():
    settings = ServiceSettings.model_json_schema()
    # A template's other keys are a stream's.
    template, stream = (
        settings["$defs"][f"Stream{each}"]["properties"] for each in ("Template", "Settings")
    )
    for key in stream:
        del template[key]
    yield from _fields(settings, settings, "key")
    for name in ("alert", "report"):
        schema = json.loads((ROOT / f"docs/schemas/{name}.json").read_text())
        yield from _fields(schema, schema, f"message {name}")


def _routes():
    probes = probe_routes(CollectorRegistry(), bool, bool)
    yield from (f"route get {each.path}" for each in probes)
    document = build_app(None, probes).openapi()
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            yield (route := f"route {method} {path}")
            for each in operation.get("parameters", ()):
                yield f"{route} ?{each['name']}"
                yield from _fields(each["schema"], document, f"{route} ?{each['name']}")
            for way, body in (
                ("<", operation.get("requestBody")),
                (">", operation["responses"].get("200")),
            ):
                for content in (body or {}).get("content", {}).values():
                    yield from _fields(content["schema"], document, f"{route} {way}")


def _metrics():
    for metric in CATALOGUE:
        yield f"metric {metric.name} {metric.kind}"
        yield from (f"metric {metric.name} label {label}" for label in metric.labels)
    yield from (f"metric label {k} = {value}" for k, own in LABEL_VALUES.items() for value in own)


def _python():
    for name in surveil.__all__:
        yield (path := f"python {name}")
        if inspect.isfunction(function := getattr(surveil, name)):
            for number, each in enumerate(inspect.signature(function).parameters.values()):
                place = "*" if each.kind is each.KEYWORD_ONLY else number
                default = "" if each.default is each.empty else f" = {each.default!r}"
                yield f"{path} {place} {each.name}{default}"
            yield from _attributes(typing.get_type_hints(function)["return"], f"{path} ->")


def _attributes(kind, path):
    for inner in typing.get_args(kind):
        yield from _attributes(inner, path)
    if kind is Zones:
        yield f"{path} locations"
    elif dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        for name in (name for name in {*hints, *dir(kind)} if not name.startswith("_")):
            yield f"{path} {name}"
            yield from _attributes(hints.get(name), f"{path} {name}")
        for base in getattr(kind, "__orig_bases__", ()):
            for cluster in typing.get_args(base):
                yield from _attributes(cluster, f"{path} clusters")


def _printed():
    with tempfile.TemporaryDirectory() as folder:
        (counts := Path(folder, "counts.csv")).write_text(weeks("2024-07-15", [3, 4, 2] * 9 + [40]))
        for command, more in (
            (scan, {}),
            (backtest, {"workers": 1, "inject": ["spike"], "trials": 1}),
        ):
            with redirect_stdout(StringIO()) as printed:
                command(counts, detector=["ears"], as_json=True, **more)
            yield from _keys(json.loads(printed.getvalue()), f"json {command.__name__}")


def _keys(value, path):
    """Events are in their schema, and details differ from detector to detector."""
    for each in value if isinstance(value, list) else ():
        yield from _keys(each, path)
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield f"{path} {key}"
        if key not in ("events", "details"):
            yield from _keys(inner, f"{path} {key}")
