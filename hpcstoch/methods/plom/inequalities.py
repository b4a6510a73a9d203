"""Inequalities between columns that the user states, such as ``inner < outer``."""

import re
from collections.abc import Sequence

import numpy as np

from hpcstoch.errors import InputError, did_you_mean
from hpcstoch.inputs.formulas.formula import parse_formula
from hpcstoch.inputs.formulas.operations import FUNCTIONS, REDUCTIONS, SYNONYMS
from hpcstoch.inputs.formulas.syntax import Call
from hpcstoch.io.tables.names import full_name

_KEY = "plom.inequalities"
_QUOTED_NAME = re.compile(r"`([^`]*)`|'([^']*)'")
_WORD = r"(?<![\w.])[^\W\d]\w*"
_CONDITIONS = ("<", "<=", ">", ">=", "and", "or", "not")
_FORMULA_WORDS = {*FUNCTIONS, *REDUCTIONS, *SYNONYMS, "pi", "e"}


def with_full_names(text: str, names: Sequence[str]) -> str:
    """The inequality with each name that has units in full and in quotes, where ``text`` has left either out."""
    parted = (re.fullmatch(rf"({_WORD}) ?[(\[].*[)\]]", name) for name in names)
    with_units = [name[0] for name in parted if name and name[1] not in _FORMULA_WORDS]
    is_no_call = r"\b(?!\s*\()"
    mention = "|".join([_QUOTED_NAME.pattern, *map(re.escape, with_units), _WORD + is_no_call])

    def in_full(found: re.Match[str]) -> str:
        is_quoted = found[0][0] in "`'"
        written = found[0][1:-1] if is_quoted else found[0]
        name = full_name(written, names)
        if found[0] in _CONDITIONS:
            return found[0]
        if name not in names and not is_quoted and name not in _FORMULA_WORDS:
            raise InputError(
                f"{_KEY}: there is no column '{name}'.{did_you_mean(name, names)} "
                "A name of several words stands in `backticks`."
            )
        if name == written and (is_quoted or name.isidentifier()):
            return found[0]
        return f"'{name}'" if "`" in name else f"`{name}`"

    return re.sub(mention, in_full, text)


class Inequality:
    """A formula in the columns' ``names``. A name that is not a single word stands in backticks or single quotes."""

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.text = text
        columns = {name: index for index, name in enumerate(names) if name.isidentifier()}

        def as_word(quoted: re.Match[str]) -> str:
            name = quoted[0][1:-1]
            if name not in names:
                raise InputError(f"{_KEY}: there is no column '{name}'.{did_you_mean(name, names)}")
            word = "_" + re.sub(r"\W", "_", name)
            while word in columns:
                word += "_"
            columns[word] = names.index(name)
            return word

        self._formula = parse_formula(_QUOTED_NAME.sub(as_word, text), list(columns), _KEY)
        self._columns = {word: columns[word] for word in self._formula.used}
        last = self._formula.steps[-1]
        if not self._columns or not isinstance(last, Call) or last.name not in _CONDITIONS:
            raise InputError(
                f'{_KEY}: {text!r} is no inequality between columns. Write one like "inner < outer". '
                "Linear equations are found and kept without being stated."
            )

    def holds(self, rows: np.ndarray) -> np.ndarray:
        return self._formula(**{word: rows[:, column] for word, column in self._columns.items()}) == 1

    def require_of(self, data: np.ndarray) -> None:
        broken = np.flatnonzero(~self.holds(data))
        if len(broken):
            raise InputError(
                f"{_KEY}: {len(broken):,} data row(s) break {self.text!r}, first row {broken[0] + 1}. "
                "Correct the inequality, or remove those rows."
            )
