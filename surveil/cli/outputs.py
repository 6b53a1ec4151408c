"""Keeps a command from writing over the files that it reads."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from surveil.domain.errors import InputError


def files_in(setting: object) -> list[Path]:
    """Returns every path in a setting, looking inside nested dictionaries."""
    if isinstance(setting, dict):
        return [path for inner in setting.values() for path in files_in(inner)]
    return [setting] if isinstance(setting, Path) else []


def keep_inputs(outputs: Iterable[Path], inputs: Sequence[Path]) -> None:
    """Raises ``InputError`` if any of the outputs is the same file as an input."""
    for path in outputs:
        if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
            raise InputError(f"writing {path} would overwrite an input. Give another name.")
