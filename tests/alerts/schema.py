"""The published schema of events, made strict: a field that it does not name is an error."""

import json
from pathlib import Path

from jsonschema import Draft202012Validator

DOCS = Path(__file__).parents[2] / "docs"
SCHEMA = json.loads((DOCS / "schemas" / "alert.json").read_text())

validate = Draft202012Validator(
    SCHEMA | {"additionalProperties": False}, format_checker=Draft202012Validator.FORMAT_CHECKER
).validate
