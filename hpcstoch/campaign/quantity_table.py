"""The values of the quantity as a table to export, beside the realizations or beside their numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hpcstoch.campaign.result import Result
from hpcstoch.errors import InputError
from hpcstoch.io.exports.arrays import Realizations, units_of_values, value_names
from hpcstoch.io.layout import Axis, Layout


def beside_inputs(result: Result, inputs: Realizations) -> Realizations:
    """A row for each of ``inputs`` that has a value: its numbers, and then the value's. It can be the data of a job."""
    names = value_names(inputs.layout)
    labels, values = _columns(result, inputs.indices, taken=set(names))
    has_value = ~np.isin(inputs.indices, list(result.failures))
    if not has_value.any():
        raise InputError(f"{result.path}: the calls for all these realizations failed, so the table would be empty.")

    def chunks() -> Iterator[np.ndarray]:
        start = 0
        for rows in inputs.rows():
            chosen = slice(start, start + len(rows))
            if has_value[chosen].any():
                yield np.hstack([rows, values[chosen]])[has_value[chosen]]
            start = chosen.stop

    indices = inputs.indices[: int(has_value.sum())]
    own = inputs.layout.axes[-1]
    categories = own.categories and (*own.categories, *(() for _ in labels))
    layout = _table([*names, *labels], own.whole_columns, categories)
    layout = layout.with_value_units([*units_of_values(inputs.layout), *[""] * len(labels)])
    return replace(inputs, layout=layout, chunks=chunks(), indices=indices, dtype=values.dtype)


def beside_numbers(result: Result, indices: range, title: str) -> Realizations:
    """A row for each realization: its number, and then its value, which is NaN if it failed."""
    labels, values = _columns(result, indices, taken={"realization"})
    rows = np.column_stack([indices, values])
    return Realizations(_table(["realization", *labels], whole_columns=(0,)), [rows], indices, rows.dtype, title)


def _columns(result: Result, indices: Sequence[int], taken: set[str]) -> tuple[list[str], np.ndarray]:
    outputs = result.outputs(indices[0] - result.first, indices[-1] + 1 - result.first)
    labels = [f"quantity_{label}" if label in taken else label for label in outputs]
    return labels, np.column_stack(list(outputs.values()))


def _table(names: list[str], whole_columns: tuple[int, ...], categories: tuple[tuple[str, ...], ...] = ()) -> Layout:
    return Layout(
        (Axis("column", len(names), labels=tuple(names), categories=categories, whole_columns=whole_columns),)
    )
