"""The keys that say how to read a table. Each settles something that a file may leave open."""

import codecs
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictFloat, StrictInt, field_validator

from hpcstoch.io.one_or_more import ONE_OR_MORE

_DELIMITERS_BY_NAME = {"tab": "\t", "\\t": "\t", "space": " "}
_NO_DELIMITERS = '"\r\n\0.+-'  # these quote cells, end lines, or are part of numbers


Codes = Annotated[list[StrictFloat | str], ONE_OR_MORE]


class TableOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    columns: Annotated[list[StrictInt | str], ONE_OR_MORE, Field(min_length=1)] | None = None
    """The columns to read, in the order wanted: names, or numbers counted from 1. `"age"` finds `Age (day)` if no other
    name fits. Default: all that hold data."""
    missing: Codes | dict[str, Codes] | None = None
    """Further codes and words for a missing value: for all columns, or by column as `{ WVHT = 99, MWD = 999 }`. `[]`
    says that values such as -9999 are real."""
    gaps: Literal["error", "drop"] = "error"
    """What a missing value in a chosen column does: it is an error, or its row is dropped. A measured series and an
    empirical marginal use the values that are there."""
    transpose: bool = False
    """Each observation is a column of the file. Names may then stand in the first column."""
    variable: str | None = None
    """The array in a `.npz` or `.mat` file, or the path of an HDF5 dataset. Default: the only numeric one."""
    sheet: str | None = None
    """The sheet of a workbook. Default: the only one with numbers."""
    header: bool | None = None
    """`true` if the names of the columns are numbers, `false` if there are no names. Default: detected."""
    skip_rows: int = Field(default=0, ge=0)
    """The lines to ignore at the top."""
    summary_rows: Literal["skip", "keep"] = "skip"
    """`"keep"` reads totals, means and the like as data."""
    delimiter: str | None = None
    """The one character between cells, or `"tab"` or `"space"`. Default: detected."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other one then groups thousands. Default: detected."""
    encoding: str | None = None
    """The name of a codec, such as `"cp1251"` or `"shift_jis"`. A byte-order mark overrides it. Default: detected."""
    time_format: str | None = None
    """The `strptime` format of the dates, such as `"%d/%m/%Y %H:%M"`. Default: detected."""

    @property
    def missing_words(self) -> frozenset[str]:
        """The words that stand for a missing value in any column."""
        lists = self.missing.values() if isinstance(self.missing, dict) else [self.missing or []]
        return frozenset(code for codes in lists for code in codes if isinstance(code, str))

    @field_validator("delimiter")
    @classmethod
    def _one_mark(cls, value: str | None) -> str | None:
        if value is None:
            return None
        value = _DELIMITERS_BY_NAME.get(value, value)
        if len(value) != 1 or value.isalnum() or value in _NO_DELIMITERS:
            raise ValueError('give the one mark between cells, such as ",", ";", "tab" or "space".')
        return value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            "".encode(codecs.lookup(value or "utf-8").name)
        except (LookupError, ValueError):
            raise ValueError(f'there is no encoding {value!r}. Examples are "utf-8", "cp1251" and "gbk".') from None
        return value
