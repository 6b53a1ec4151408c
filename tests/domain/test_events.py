"""The event's type and its published schema say the same."""

from typing import get_args, get_type_hints

from surveil.domain.events import Event
from tests.alerts.schema import SCHEMA


def test_the_event_type_has_the_fields_of_the_schema():
    assert Event.__required_keys__ == set(SCHEMA["required"])
    assert Event.__required_keys__ | Event.__optional_keys__ == SCHEMA["properties"].keys()
    for name, field in SCHEMA["properties"].items():
        if "enum" in field:
            assert list(get_args(get_type_hints(Event)[name])) == field["enum"]
