import json
import re

import pytest
import yaml
from jsonschema import Draft202012Validator, ValidationError

from surveil.alerts.small_counts import hide_event
from surveil.notify.sinks.trial import trial_event
from tests.alerts.schema import DOCS, SCHEMA, validate
from tests.alerts.stories import NOW, STREAM, Story
from tests.notify.receivers import configured


def test_only_the_small_count_rule_leaves_a_count_out():
    Draft202012Validator.check_schema(SCHEMA)
    event = Story("a").tell({"A": 3})
    for good in (event, hide_event(STREAM, event, 5), trial_event(NOW, "http://localhost")):
        validate(good)
    for bad in ({"observed": None}, {"event": "merged"}, {"unheard_of": 1}):
        with pytest.raises(ValidationError):
            validate(event | bad)


def test_the_manual_names_every_field_and_its_example_is_an_event():
    page = (DOCS / "alerts.md").read_text()
    assert [field for field in SCHEMA["properties"] if f"`{field}`" not in page] == []
    validate(json.loads(re.search(r"```json\n(.*?)```", page, re.DOTALL)[1]))


def test_the_manuals_sinks_are_valid(tmp_path):
    block = re.search(r"```yaml\n(.*?)```", (DOCS / "sinks.md").read_text(), re.DOTALL)[1]
    sinks = yaml.safe_load(block)["sinks"]
    settings = configured(tmp_path, *sinks, kafka={"bootstrap_servers": "127.0.0.1:1"})
    assert len({sink.type for sink in settings.sinks}) == 7
