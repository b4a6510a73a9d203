"""What a job key may hold, in words, from its annotation."""

import json
import types
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from hpcstoch.inputs.covariance.matrix_functions import Formulas
from hpcstoch.inputs.marginals.spec import Varying
from hpcstoch.inputs.tables import TableSpec
from hpcstoch.io.one_or_more import ONE_OR_MORE
from tools.reference.markdown import listed

_NOUNS = {bool: "true or false", int: "whole number", float: "number", str: "text", Path: "path", Any: "value"}
_PLURALS = {"true or false": "true or false", "text": "texts"}
#: Upper limits from here on only keep numbers within their types, and would tell a reader nothing.
_NO_REAL_LIMIT = 1e9


class Describer:
    def __init__(self, link_to: Callable[[type[BaseModel]], str]) -> None:
        self._link_to = link_to

    def words(self, annotation: Any, metadata: Sequence[Any] = (), plural: bool = False) -> str:
        origin = get_origin(annotation)
        arguments = get_args(annotation)
        if origin is Annotated:
            return self.words(arguments[0], [*_flattened(arguments[1:]), *metadata], plural)
        if origin in (Union, types.UnionType):
            return self._alternatives(arguments, metadata, plural)
        if origin is Literal:
            return listed([toml(choice) for choice in arguments], "or")
        if origin is list:
            return self._list(arguments[0], metadata, plural)
        if origin is tuple:
            return f"{_noun('list', plural)} of {len(arguments)} {self.words(arguments[0], plural=True)}"
        if origin is dict:
            return f"{self.words(arguments[1], plural=True)} by name"
        if issubclass(annotation, BaseModel):
            return f"[{_noun('table', plural)}]({self._link_to(annotation)})"
        return f"{_noun(_NOUNS[annotation], plural)} {_range(metadata)}".strip()

    def _alternatives(self, members: Sequence[Any], metadata: Sequence[Any], plural: bool) -> str:
        # TOML has no None, and no functions.
        possible = [member for member in members if member is not type(None) and get_origin(member) is not Callable]
        if possible == list(get_args(Formulas)):
            return "formula, or rows of them"
        if possible == list(get_args(get_args(Varying)[0])):
            file = f"[{_noun('file', plural)}]({self._link_to(TableSpec)})"
            return listed([*(_noun(noun, plural) for noun in ("number", "formula", "list")), file], "or")
        described = [self.words(member, metadata, plural) for member in possible]
        if len(described) == 2:
            if described[1] == f"{described[0]} by name":
                return f"{described[0]}, or the same by name"
            if described[1].endswith(self.words(possible[0], plural=True)) and described[1].startswith("list of"):
                return f"one or a {described[1]}"
        is_involved = len(described) > 2 or any(" or " in words or " of " in words for words in described)
        return (", or " if is_involved else " or ").join(described)

    def _list(self, item: Any, metadata: Sequence[Any], plural: bool) -> str:
        fewest = _limit(metadata, "min_length")
        most = _limit(metadata, "max_length")
        count = ""
        if most is not None:
            count = f"{most:,} " if fewest == most else f"up to {most:,} "
        items = self.words(item, plural=True)
        if get_origin(item) in (list, tuple):
            return items.replace("lists", "rows", 1)
        if ONE_OR_MORE in metadata:
            return f"one or a list of {count}{items}"
        return f"{_noun('list', plural)} of {count}{items}"


def toml(value: Any) -> str:
    """A value as a job file spells it, as code."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return f"`{json.dumps(value).replace('e-0', 'e-')}`"


def _noun(singular: str, plural: bool) -> str:
    return _PLURALS.get(singular, f"{singular}s") if plural else singular


def _flattened(metadata: Sequence[Any]) -> list[Any]:
    """With each ``Field(...)`` replaced by its rules."""
    return [rule for entry in metadata for rule in (entry.metadata if isinstance(entry, FieldInfo) else [entry])]


def _limit(metadata: Sequence[Any], name: str) -> Any:
    limits = [getattr(rule, name) for rule in metadata if getattr(rule, name, None) is not None]
    return limits[-1] if limits and limits[-1] < _NO_REAL_LIMIT else None


def _range(metadata: Sequence[Any]) -> str:
    limits = {name: _limit(metadata, name) for name in ("gt", "ge", "lt", "le")}
    shown = {name: _number(limit) for name, limit in limits.items() if limit is not None}
    if shown.keys() == {"ge", "le"}:
        return f"from {shown['ge']} to {shown['le']}"
    signs = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
    return " and ".join(f"{signs[name]} {limit}" for name, limit in shown.items())


def _number(value: float) -> str:
    return f"{int(value):,}" if value == int(value) else f"{value:g}".replace("e-0", "e-")
