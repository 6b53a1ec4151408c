"""Writes drafted streams as a commented configuration file for people to read and change."""

import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from surveil.batch.drafts import Draft
from surveil.config.streams import StreamSettings

DROP_FOLDER = "drop"
_SERVICE_TEMPLATE = f"""\
# Paths are relative to this file. `surveil check --config FILE` checks it after a change.

# Tables that are saved in this folder are read as they arrive.
folder: {{path: {DROP_FOLDER}}}

# To read messages from Kafka and publish alerts there:
# kafka:
#   bootstrap_servers: 127.0.0.1:9092
#   input_topic: surveil.reports
#   alert_topic: surveil.alerts
#   dead_letter_topic: surveil.rejects

store: {{url: "sqlite:///surveil.db"}}

# The status pages, and /metrics.
http: {{listen: "127.0.0.1:9477"}}

# Where alerts go.
sinks:
  - {{type: jsonl, path: alerts.jsonl}}

streams:
"""
_ALWAYS_SHOWN = ("timezone", "schedule", "alerts_per_year")
_DETECTOR_FOR = {"outcome": "bernoulli", "category": "ordinal", "value": "density-ratio"}


def configuration_text(drafts: Sequence[Draft], folder: Path, ids_file: Path) -> str:
    """Return the YAML text of a configuration with the drafted streams.

    ``folder`` is where the configuration will be saved. ``ids_file`` is the locations file for
    drafts that have ``unlisted_ids``.
    """
    streams = ("\n".join(_stream_lines(draft, folder, ids_file)) + "\n" for draft in drafts)
    return _SERVICE_TEMPLATE + "\n".join(streams)


def _stream_lines(draft: Draft, folder: Path, ids_file: Path) -> Iterator[str]:
    """Yield the YAML lines of one stream, with a comment that explains each setting."""
    settings = draft.settings
    values = settings.model_dump(exclude_unset=True) | (
        {"locations": ids_file} if draft.unlisted_ids else {}
    )
    yield f"  # {draft.description}"
    yield f"  - {_yaml_line('name', settings.name, folder)}"
    for key in dict.fromkeys((*draft.keys, *values, *_ALWAYS_SHOWN)):
        value = values.get(key, getattr(settings, key))
        if key != "name" and (key in values or value is not None):
            if meaning := StreamSettings.model_fields[key].description:
                yield f"    # {meaning.splitlines()[0]}"
            yield f"    {_yaml_line(key, value, folder)}"
    more = [_DETECTOR_FOR[name] for name in draft.measures if name in _DETECTOR_FOR]
    if more and "detectors" not in values:
        yield "    # To watch what the cases are like as well as their number:"
        yield f"    # {_yaml_line('detectors', [*settings.detectors, *more], folder)}"


def _yaml_line(key: str, value: Any, folder: Path) -> str:
    """Format one setting as a single line of YAML."""
    plain = {key: _yaml_value(value, folder)}
    text = yaml.safe_dump(plain, default_flow_style=True, allow_unicode=True, width=sys.maxsize)
    return text.strip()[1:-1]


def _yaml_value(value: Any, folder: Path) -> Any:
    """Convert a value to plain YAML types. Paths under the folder's parent become relative."""
    if isinstance(value, dict):
        return {key: _yaml_value(each, folder) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_yaml_value(each, folder) for each in value]
    if isinstance(value, Path):
        path, base = value.resolve(), folder.resolve()
        return os.path.relpath(path, base) if path.is_relative_to(base.parent) else str(path)
    return int(value) if isinstance(value, float) and value.is_integer() else value
