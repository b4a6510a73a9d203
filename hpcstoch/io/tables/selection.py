"""Which columns of a table hold data, as opposed to dates, text or an index."""

import re
from collections import defaultdict
from typing import Literal

import numpy as np

from hpcstoch.errors import InputError
from hpcstoch.io.numerals import is_number
from hpcstoch.io.tables.categories import Category
from hpcstoch.io.tables.columns import DECORATED_NUMBER, Columns
from hpcstoch.io.tables.names import listed
from hpcstoch.io.tables.time_columns import TimeColumns
from hpcstoch.io.text_files import quoted

_INDEX_NAME = re.compile(r"|#|index|idx|id|.*[_ ]id|row|rownames?|unnamed: 0", re.I)
_COUNTER_NAME = re.compile(r"(?:no|nr|i|number|sample|run|obs|observation|case|node|specimen|test|record)\.?", re.I)
_CELLS_PER_NUMBER_IN_TEXT = 5  # a column with a number in every five cells is numbers gone wrong, and is refused
_LEAST_ROWS_OF_A_COUNTER = 5  # fewer values may be consecutive by chance

UNUSED = "not used:"  # begins the note on the columns that are left out

#: Which columns of text are read as categories: none, those that the key ``columns`` names, or all that can be.
Categories = Literal["none", "named", "all"]


def select_columns(
    columns: Columns, time_columns: TimeColumns, categories: Categories, is_series: bool = False
) -> dict[int, np.ndarray | Category]:
    """The numbers of the columns that were asked for, or else of all that hold data, by index. Gaps are NaN."""
    if columns.options.columns is None:
        return _columns_with_data(columns, time_columns, categories, is_series)
    indices = [columns.find(wanted, "columns") for wanted in columns.options.columns]
    if len(set(indices)) < len(indices):
        raise InputError("columns names a column twice. Name each once.")
    selected: dict[int, np.ndarray | Category] = {}
    for index in indices:
        if categories != "none" and index not in time_columns and _is_text(columns, index):
            selected[index] = _named_category(columns, index)
            continue
        selected[index] = values = columns.numbers(index)
        columns.blank_missing(index, values)
    return selected


def holds_no_data(columns: Columns, index: int) -> bool:
    """Whether a column is text, an index or empty."""
    if _is_text(columns, index):
        return True
    values = columns.numbers(index)
    return _is_index(columns, index, values) or bool(np.isnan(values).all())


def _named_category(columns: Columns, index: int) -> Category:
    category = columns.category(index)
    if not category.is_plausible:
        raise InputError(f"{quoted(columns.names[index])} {category.excess}. Leave it out of columns.")
    return category


def _columns_with_data(
    columns: Columns, time_columns: TimeColumns, categories: Categories, is_series: bool
) -> dict[int, np.ndarray | Category]:
    selected: dict[int, np.ndarray | Category] = {}
    left_out: dict[str, list[str]] = defaultdict(list)  # names, by what their columns hold
    for index, name in enumerate(columns.names):
        if index in time_columns:
            left_out["dates"].append(name)
            continue
        if _is_text(columns, index):
            if categories == "none" or not (category := columns.category(index)).is_plausible:
                left_out["text"].append(name)
            elif categories == "named":
                left_out["text, which is kept as a category if named"].append(name)
            else:
                selected[index] = category
            continue
        values = columns.numbers(index)
        if _is_index(columns, index, values):
            left_out["an index"].append(name)
            continue
        columns.blank_missing(index, values)
        if not np.isnan(values).all():
            selected[index] = values
        elif columns.given_names[index] or isinstance(columns.sheet.columns[index], np.ndarray):
            left_out["no values"].append(name)  # any other comes of a spare delimiter, and needs no mention
    if not selected:
        summary = _by_kind(left_out) or "all are empty"
        raise InputError(f"no column holds data: {summary}. Check the keys columns and delimiter.")
    if is_series and "dates" in left_out:
        columns.notes.append(f"the time of each row is read from {listed(left_out.pop('dates'))}.")
    if left_out:
        columns.notes.append(unused_note(_by_kind(left_out)))
    return selected


def unused_note(names: str) -> str:
    return f"{UNUSED} {names}. To choose the columns yourself, list them in the key columns."


def _by_kind(names_by_kind: dict[str, list[str]]) -> str:
    return "; ".join(f"{listed(names)} ({kind})" for kind, names in names_by_kind.items())


def _is_text(columns: Columns, index: int) -> bool:
    sample = columns.sample(index)
    numbers = [cell for cell in sample if is_number(cell) or DECORATED_NUMBER.fullmatch(cell)]
    if columns.sheet.names and _INDEX_NAME.fullmatch(columns.given_names[index]):
        return len(numbers) < len(sample)  # labels, of which some may be numbers
    return _CELLS_PER_NUMBER_IN_TEXT * len(numbers) < len(sample)


def _is_index(columns: Columns, index: int, values: np.ndarray) -> bool:
    """Whether both name and numbers say so. A first column whose numbers alone do is kept, with a note."""
    are_whole = np.isfinite(values).all() and not (values % 1).any()
    if len(columns.names) == 1 or not are_whole:
        return False
    name = columns.given_names[index]
    if columns.sheet.names and (name or index == 0) and _INDEX_NAME.fullmatch(name):
        # pandas writes its index with no name, and repeats it in tables that were joined.
        is_from_pandas = name.lower() in ("", "unnamed: 0")
        return is_from_pandas or len(np.unique(values)) == len(values)
    counts_the_rows = index == 0 and values[0] in (0, 1) and (np.diff(values) == 1).all()
    if not counts_the_rows:
        return False
    if _COUNTER_NAME.fullmatch(name):
        return True
    if len(values) >= _LEAST_ROWS_OF_A_COUNTER:
        columns.notes.append(
            f"{quoted(columns.names[0])} counts the rows, yet is used; the key columns can leave it out."
        )
    return False
