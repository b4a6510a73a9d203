"""The one way from a job's keys or a function's arguments to a validated ``Spec``, with the same messages."""

import re
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from hpcstoch.errors import InputError, did_you_mean, nearest_word

M = TypeVar("M", bound=BaseModel)

_SHOWN_ERRORS = 8
_SHOWN_KEYS = 6
_SHOWN_CHARACTERS = 60


def validate(kind: type[M], content: Mapping[str, Any], name: str, folder: Path) -> M:
    """``content`` as a ``kind``, with its paths relative to ``folder``. An error starts with ``name``."""
    try:
        return kind.model_validate(content, context={"folder": folder})
    except ValidationError as error:
        lines = _explain(kind, content, error)
    if len(lines) > _SHOWN_ERRORS:
        lines[_SHOWN_ERRORS:] = [f"and {len(lines) - _SHOWN_ERRORS} more"]
    separator = " " if len(lines) == 1 else "\n  "
    raise InputError(separator.join([f"{name}:", *lines]))


def validate_arguments(kind: type[M], arguments: Mapping[str, Any], function: str) -> M:
    """The arguments of the public ``function`` as a ``kind``. One that is None is left out, and takes its default."""
    given = {name: _as_in_a_job_file(value) for name, value in arguments.items() if value is not None}
    return validate(kind, given, function, Path.cwd())


def _as_in_a_job_file(value: Any) -> Any:
    """``value`` with tuples, arrays and sparse matrices as lists, and NumPy's numbers as Python's."""
    if isinstance(value, Mapping):
        return {key: _as_in_a_job_file(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_in_a_job_file(item) for item in value]
    if hasattr(value, "toarray"):
        value = value.toarray()
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _explain(kind: type[BaseModel], content: Mapping[str, Any], error: ValidationError) -> list[str]:
    """One line for each faulty key. A value that fits no member of a union gets the members' complaints in one."""
    complaints: dict[str, list[str]] = {}
    for fault in error.errors():
        path = _key_path(content, fault["loc"], keep_last=fault["type"] == "missing")
        about_key = complaints.setdefault(_dotted(path), [])
        complaint = _complaint(kind, path, fault)
        if complaint not in about_key:
            about_key.append(complaint)

    lines = []
    for key, about_key in complaints.items():
        text = " Or it ".join(about_key)
        has_faulty_part = any(other.startswith((f"{key}.", f"{key}[")) for other in complaints)
        if not key:
            lines.append(text)
        elif not has_faulty_part:
            lines.append(f"{key}: {text}")
    return lines


def _dotted(path: list[int | str]) -> str:
    """A key as messages and ``--set`` write it: ``constraints[0].value``."""
    return re.sub(r"\.(\d+)(?=\.|$)", r"[\1]", ".".join(map(str, path)))


def _complaint(kind: type[BaseModel], path: list[int | str], fault: Mapping[str, Any]) -> str:
    """One of pydantic's errors in the words of a job file."""
    value = fault["input"]
    if fault["type"] == "extra_forbidden":
        return f"unknown key.{_suggest(kind, path)}"
    if fault["type"] == "missing":
        return "this key is required."
    if fault["type"] == "value_error":
        return fault["msg"].removeprefix("Value error, ")
    if fault["type"] in ("model_type", "dict_type"):
        keys = ", ".join(list(_keys_at(kind, path))[:_SHOWN_KEYS])
        examples = f" with keys such as {keys}" if keys else ""
        return f"should be a {{ table }}{examples}, not {_show(value)}."

    complaint = f"{fault['msg'].removeprefix('Input ')}, not {_show(value)}."
    if fault["type"] == "literal_error" and isinstance(value, str):
        choices = re.findall(r"'([^']*)'", fault["msg"])
        if nearest := nearest_word(value, choices):
            complaint += f" Did you mean '{nearest}'?"
    return complaint


def _show(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= _SHOWN_CHARACTERS else text[: _SHOWN_CHARACTERS - 3] + "..."


def _key_path(content: Any, location: tuple[int | str, ...], keep_last: bool) -> list[int | str]:
    """A pydantic location without the names of union members, which are not keys of the job."""
    path: list[int | str] = []
    for depth, part in enumerate(location):
        in_list = isinstance(content, list) and isinstance(part, int) and part < len(content)
        if in_list or (isinstance(content, Mapping) and part in content):
            content = content[part]
            path.append(part)
        elif keep_last and depth == len(location) - 1:
            path.append(part)
    return path


def _suggest(kind: type[BaseModel], path: list[int | str]) -> str:
    name = str(path[-1])
    if len(path) > 1 and name in kind.model_fields:
        return " It is a top-level key: move it above the first [table]."
    homes = [table for table in kind.model_fields if name in _keys_at(kind, [table])]
    if homes:
        return f" Did you mean '{homes[0]}.{name}'?"
    return did_you_mean(name, _keys_at(kind, path[:-1]))


def _keys_at(kind: type[BaseModel], path: list[int | str]) -> dict[str, Any]:
    """The keys that the table at ``path`` may have, with their types."""
    keys = _keys_of(kind)
    for part in path:
        if isinstance(part, str):  # a number picks an item of a list, which has the keys of all its items
            keys = _keys_of(keys.get(part))
    return keys


def _keys_of(annotation: Any) -> dict[str, Any]:
    return {
        field.alias or name: field.annotation
        for table in tables_in(annotation)
        for name, field in table.model_fields.items()
    }


def tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The tables that a key of this type may hold, alone or in lists and the like."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from tables_in(argument)
