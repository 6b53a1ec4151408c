"""From YAML, the environment and ``--set`` to checked settings, with errors that name the key."""

import difflib
import os
import types
import typing
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from surveil.config.service import ServiceSettings
from surveil.domain.errors import InputError, quoted

Model = TypeVar("Model", bound=BaseModel)

_PREFIX = "SURVEIL_"
_SECRET_ENDINGS = ("password", "secret", "token", "url")
_MAX_BYTES = 10_000_000


class _TextLoader(yaml.SafeLoader):
    """Leaves scalars as text for pydantic to convert, so 01001 keeps its zero and NO is Norway."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, form) for tag, form in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key.value, str) and key.value != "<<":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"{quoted(key.value)} is given twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def load_settings(path: Path, environment: Mapping[str, str] | None = None) -> ServiceSettings:
    """The configuration file, with ``SURVEIL_…`` variables laid over it."""
    tree = read_yaml(path)
    for name, text in sorted((os.environ if environment is None else environment).items()):
        keys = name.removeprefix(_PREFIX).lower().split("__")
        # Kubernetes sets variables such as SURVEIL_PORT, which are not ours to judge.
        if name.startswith(_PREFIX) and (len(keys) > 1 or keys[0] in ServiceSettings.model_fields):
            _assign(tree, keys, text, name)
        elif name.startswith(_PREFIX) and (meant := _with_two_underscores(keys[0])):
            raise InputError(f"{name} is not a setting. Did you mean {_PREFIX}{meant.upper()}?")
    return validate(ServiceSettings, tree, str(path), path.absolute().parent)


def _with_two_underscores(name: str) -> str | None:
    """``http__token`` for ``http_token``. Kubernetes' own names match no key within a section."""
    for section, field in ServiceSettings.model_fields.items():
        key = name.removeprefix(f"{section}_")
        if key != name and any(key in model.model_fields for model in models_in(field.annotation)):
            return f"{section}__{key}"
    return None


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if len(content) > _MAX_BYTES:
        raise InputError(f"{path}: a configuration may be at most {_MAX_BYTES:,} bytes.")
    tree = _parse(content, str(path))
    if not isinstance(tree, dict):
        raise InputError(f"{path}: expected keys such as `streams:` at the top of the file.")
    return tree


def assign_all(tree: dict[str, Any], assignments: Iterable[str]) -> dict[str, Any]:
    """Lays ``KEY=VALUE`` pairs over the tree. Dots separate nested keys."""
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key:
            raise InputError(
                f"--set {quoted(assignment)}: write KEY=VALUE, such as alerts_per_year=4."
            )
        _assign(tree, key.strip().split("."), text, f"--set {key}")
    return tree


def validate(model: type[Model], tree: Any, source: str, folder: Path) -> Model:
    try:
        return model.model_validate(tree, context={"folder": folder})
    except ValidationError as error:
        problems = error.errors(include_url=False)
        # A list whose only item is bad is also reported as too short.
        problems = [p for p in problems if p["type"] != "too_short"] or problems
        lines = (f"{source}: {_explain(model, problem)}" for problem in problems[:20])
        raise InputError("\n".join(dict.fromkeys(lines))) from None


def _parse(text: str | bytes, source: str) -> Any:
    """Parses YAML, and reports an error without quoting the line, which may hold a secret."""
    try:
        return yaml.load(text, _TextLoader)
    except yaml.MarkedYAMLError as error:
        # The error's own text quotes the line, which may hold a password.
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Put a value that starts with * in quotes." if "alias" in str(error.context) else ""
        raise InputError(f"{source}{line}: not valid YAML: {error.problem}.{hint}") from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{source}: not YAML in UTF-8 or UTF-16. Save it as UTF-8.") from None


def _assign(tree: Any, keys: list[str], text: str, source: str) -> None:
    """Sets the value at a path of keys in the settings, creating the sections on the way."""
    structured = text.lstrip().startswith(("[", "{")) and not keys[-1].endswith(_SECRET_ENDINGS)
    value = _parse(text, source) if structured or text == "null" else text
    for depth, name in enumerate(keys, 1):
        key: str | int = name
        if isinstance(tree, list):
            if not name.isdecimal() or int(name) > len(tree):
                raise InputError(f"{source}: {quoted(name)} must be a position, 0 to {len(tree)}.")
            key = int(name)
            tree.extend([None] * (key + 1 - len(tree)))
        else:
            # The environment's names have no letter case, and those of streams and budgets may.
            key = next((k for k in (name, *tree) if k in tree and str(k).lower() == name), name)
            tree.setdefault(key, None)
        if depth == len(keys):
            tree[key] = value
        elif tree[key] is None:
            tree[key] = [] if keys[depth].isdecimal() else {}
        elif not isinstance(tree[key], dict | list):
            # Detectors and baselines may be given by name alone.
            tree[key] = {"name": tree[key]}
        tree = tree[key]


def _explain(model: type[BaseModel], problem: ErrorDetails) -> str:
    """Turns one of pydantic's errors into a message that names the key and the cause."""
    path, holders = _located(model, problem["loc"])
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
    match problem["type"]:
        case "extra_forbidden":
            known = list(dict.fromkeys(key for each in holders for key in each.model_fields))
            close = difflib.get_close_matches(str(path[-1]), known, n=1)
            cause = "unknown key. " + (
                f"Did you mean {close[0]}?" if close else f"The keys here are {', '.join(known)}."
            )
        case "missing":
            cause = "this key is required."
        case "value_error":
            cause = str(problem["ctx"]["error"])
        case "model_type" | "dict_type" | "model_attributes_type":
            cause = "expected keys with values here."
        case "tuple_type":
            cause = "expected a list here."
        case "too_short":
            cause = "give at least one."
        case _:
            given = problem["input"]
            secret = bool(path) and str(path[-1]).endswith(_SECRET_ENDINGS)
            shown = f", not {quoted(given)}" if isinstance(given, str) and not secret else ""
            cause = (
                problem["msg"].replace("Input should", "must").split(", unable")[0] + shown + "."
            )
    return f"{key.lstrip('.')}: {cause}" if key else cause


def _located(
    model: type[BaseModel], location: tuple[str | int, ...]
) -> tuple[list[str | int], list[type[BaseModel]]]:
    """The path without the tags of unions, and the models that its last key is looked for in."""
    path, models, holders = [], [model], [model]
    for part in location:
        if len(models) > 1 and (tagged := [each for each in models if part in _tags(each)]):
            models = tagged
            continue
        path.append(part)
        fields = [m.model_fields[str(part)] for m in models if part in m.model_fields]
        inner = [each for field in fields for each in models_in(field.annotation)]
        holders, models = models, inner or models
    return path, holders


def _tags(model: type[BaseModel]) -> tuple[Any, ...]:
    """Returns the values of ``type`` that select this settings class, if it has such a key."""
    field = model.model_fields.get("type")
    return typing.get_args(field.annotation) if field else ()


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The settings classes that a field's type mentions."""
    if isinstance(annotation, type) and not isinstance(annotation, types.GenericAlias):
        if issubclass(annotation, BaseModel):
            yield annotation
    else:
        for argument in typing.get_args(annotation):
            yield from models_in(argument)
