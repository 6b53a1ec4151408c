"""Writes the references that come from the code: ``python -m docs.generate``."""

import json
import typing
from pathlib import Path

import typer
from pydantic import BaseModel

from surveil.cli import app
from surveil.config.loader import models_in
from surveil.config.service import ServiceSettings
from surveil.config.sinks import AnySink, SinkSettings
from surveil.config.streams import StreamSettings

DOCS = Path(__file__).parent
MARK = "<!-- What follows is written by `python -m docs.generate`. -->\n"
_TOPICS = {
    "_RunSettings": "Running",
    "FeedSettings": "What the reports mean",
    "BudgetSettings": "The threshold",
    "BaselineSettings": "Baselines, Farrington and EARS",
    "CountScanSettings": "Places and scans",
    "CaseScanSettings": "Case scans",
    "LatentSettings": "Latent models",
    "QualitySettings": "Delay and data quality",
    "_OtherDetectorSettings": "Other detectors",
}


def _table(rows, *headings):
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join("| " + " | ".join(c.replace("|", "\\|") for c in row) + " |\n" for row in lines)


def _choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return [str(choice) for choice in typing.get_args(annotation)]
    return [choice for inner in typing.get_args(annotation) for choice in _choices(inner)]


def _default(field):
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value is None or value in ((), {}) or isinstance(value, BaseModel):
        return ""
    text = ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)
    return f"`{text.lower() if isinstance(value, bool) else text}`"


def _keys(model, prefix="", without=(), seen=None):
    """A section's keys follow it, unless another section has listed the same ones."""
    seen = {} if seen is None else seen
    for name, field in model.model_fields.items():
        if name in without:
            continue
        sections, text = (
            list(models_in(field.annotation)),
            " ".join((field.description or "").split()),
        )
        is_mapping = typing.get_origin(field.annotation) is dict
        if (choices := _choices(field.annotation)) and not is_mapping and name != "type":
            text += f" Takes {', '.join(f'`{choice}`' for choice in choices)}."
        section = sections[0] if len(sections) == 1 else None
        if section in seen:
            text += f" Its keys are those of `{seen[section]}`."
        if text:
            yield f"`{prefix}{name}`", _default(field), text.strip()
        if section and section not in seen and section is not StreamSettings:
            seen[section] = prefix + name
            inherited = StreamSettings.model_fields if issubclass(section, StreamSettings) else ()
            yield from _keys(section, f"{prefix}{name}.", inherited, seen)


def configuration():
    headings = ("key", "default", "meaning")
    parts = ["## The service", _table(_keys(ServiceSettings), *headings), "## A stream"]
    for topic in reversed(StreamSettings.__bases__):
        if topic.model_fields:
            parts += [f"### {_TOPICS[topic.__name__]}", _table(_keys(topic), *headings)]
    parts += ["## A sink", _table(_keys(SinkSettings), *headings)]
    for sink in typing.get_args(AnySink):
        kind = sink.model_fields["type"]
        parts += [f"### `type: {_choices(kind.annotation)[0]}`", kind.description]
        if rows := list(_keys(sink, without=SinkSettings.model_fields)):
            parts.append(_table(rows, *headings))
    return "\n\n".join(part.strip() for part in parts) + "\n"


def _commands(command, path):
    if hasattr(command, "commands"):
        for name, inner in command.commands.items():
            yield from _commands(inner, f"{path} {name}")
        return
    rows, arguments = [], ""
    for each in command.params:
        if each.param_type_name == "argument":
            name = each.name.upper()
            arguments += f" {name}" if each.required else f" [{name}]"
        else:
            name = each.opts[0]
        default = "" if each.default in (None, False) else f"`{each.default}`"
        rows.append((f"`{name}`", "required" if each.required else default, each.help or ""))
    yield f"## `{path}{arguments}`"
    yield " ".join(command.help.split())
    if rows:
        yield _table(rows, "option", "default", "meaning").strip()


def generated():
    """The text of each file."""
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    files = {
        DOCS / "schemas/configuration.json": json.dumps(
            schema | ServiceSettings.model_json_schema(), indent=1
        )
        + "\n"
    }
    commands = "\n\n".join(_commands(typer.main.get_command(app), "surveil")) + "\n"
    for name, body in (("configuration.md", configuration()), ("commands.md", commands)):
        introduction = (DOCS / name).read_text().partition(MARK)[0]
        files[DOCS / name] = f"{introduction}{MARK}\n{body}"
    return files


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text)
