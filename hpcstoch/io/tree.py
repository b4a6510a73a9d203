"""Nested plain data, and dataclasses of it, to HDF5 and back. Nothing is pickled, so reading runs no code.

A tree is a dict whose values are numeric arrays, numbers, strings, None, lists, tuples or trees.
"""

import dataclasses
import json
import types
import typing
from typing import Any, TypeVar

import h5py
import numpy as np

T = TypeVar("T")
Tree = dict[str, Any]

# ``field(default=None, metadata=TRANSIENT)`` marks a field that is not stored, such as a user's function.
TRANSIENT = {"transient": True}


def to_tree(value: Any) -> Any:
    """``value`` with every dataclass turned into a dict. Arrays are not copied."""
    if dataclasses.is_dataclass(value):
        stored = (field.name for field in dataclasses.fields(value) if not field.metadata.get("transient"))
        return {name: to_tree(getattr(value, name)) for name in stored}
    if isinstance(value, dict):
        return {key: to_tree(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_tree(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def from_tree(kind: type[T], value: Any) -> T:
    """The inverse of ``to_tree``, led by the annotations of ``kind``. A field that is absent takes its default."""
    return typing.cast(T, _build(kind, value))


def _build(kind: Any, value: Any) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if value is None:
        return None
    if origin in (typing.Union, types.UnionType):
        options = [option for option in arguments if option is not type(None)]
        return _build(options[0], value) if len(options) == 1 else value
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        names = [field.name for field in dataclasses.fields(kind) if field.name in value]
        return kind(**{name: _build(hints[name], value[name]) for name in names})
    if origin is tuple and arguments[-1] is not Ellipsis:
        return tuple(_build(argument, item) for argument, item in zip(arguments, value, strict=True))
    if origin in (list, tuple):
        return origin(_build(arguments[0], item) for item in value)
    if origin is dict:
        return {key: _build(arguments[1], item) for key, item in value.items()}
    return value


def write_tree(group: h5py.Group, tree: Any, as_text: tuple[str, ...] = ()) -> None:
    """Store a dict or dataclass. Arrays and numbers become datasets, and dicts groups.

    The rest, and the entries that ``as_text`` names, become JSON text.
    """
    for name, value in to_tree(tree).items():
        if isinstance(value, np.ndarray):
            group[name] = value
            if not value.ndim:
                group[name].attrs["kind"] = "array"
        elif isinstance(value, bool | int | float):
            group[name] = value
        elif isinstance(value, dict) and name not in as_text and all(_is_link_name(key) for key in value):
            write_tree(group.create_group(name, track_order=True), value)
        elif isinstance(value, list) and _holds_array(value):
            write_tree(group.create_group(name), {str(index): item for index, item in enumerate(value)})
            group[name].attrs["kind"] = "list"
        else:
            group[name] = json.dumps(value)
            group[name].attrs["kind"] = "json"


def read_tree(node: h5py.Group | h5py.Dataset) -> Any:
    kind = node.attrs.get("kind")
    if isinstance(node, h5py.Group):
        if kind == "list":
            return [read_tree(node[str(index)]) for index in range(len(node))]
        return {name: read_tree(child) for name, child in node.items()}
    if kind == "json":
        return json.loads(node[()])
    return np.asarray(node[()]) if node.ndim or kind == "array" else node[()].item()


def _is_link_name(key: str) -> bool:
    return key.isidentifier() or key.replace("-", "").replace("_", "").isalnum()


def _holds_array(value: Any) -> bool:
    if isinstance(value, dict):
        value = list(value.values())
    return isinstance(value, np.ndarray) or (isinstance(value, list) and any(map(_holds_array, value)))
