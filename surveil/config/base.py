"""Defines the strict base class of all settings, and the types of value that people write."""

import re
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from surveil.domain.errors import quoted

_SECONDS_IN = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
_DURATION = re.compile(r"(\d+(?:\.\d+)?)\s*([smhdw]?)", re.ASCII)


class Settings(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def parse_seconds(value: Any) -> float:
    """Returns the seconds in a duration such as "90", "90s", "10m", "2h", "1d" or "1w"."""
    duration = _DURATION.fullmatch(str(value).strip())
    if duration is None:
        raise ValueError(f"{quoted(value)} is not a duration. Write it as 30s, 10m, 2h, 1d or 1w.")
    return float(duration[1]) * _SECONDS_IN[duration[2] or "s"]


def with_a_unit(value: Any) -> Any:
    """Refuses a bare number for a long duration, where 90 would hardly mean seconds."""
    if (duration := _DURATION.fullmatch(str(value).strip())) and not duration[2]:
        raise ValueError(f"{quoted(value)} has no unit. For days, write {duration[1]}d.")
    return value


def _beside_the_configuration(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    return folder / path.expanduser()


def _known_time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"{quoted(name)} is not a time zone. Use a name such as Europe/Berlin or UTC."
        ) from None
    return name


def _plain_name(name: str) -> str:
    if not name.isprintable() or name != name.strip():
        raise ValueError("a name must be one line of text, with no space at either end.")
    return name


def comma_separated(value: Any) -> Any:
    """Lets a list be written as "a, b", as it must be in the environment."""
    return [item.strip() for item in value.split(",")] if isinstance(value, str) else value


Seconds = Annotated[float, BeforeValidator(parse_seconds, json_schema_input_type=float | str)]
File = Annotated[Path, AfterValidator(_beside_the_configuration)]
TimeZone = Annotated[str, AfterValidator(_known_time_zone)]
Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_plain_name)]
Texts = Annotated[
    tuple[str, ...], BeforeValidator(comma_separated, json_schema_input_type=list[str] | str)
]
