"""The ``records`` table of ``field``, and the same keys beside an array in Python."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, StrictBool

from hpcstoch.core.spec import Spec, Whole
from hpcstoch.core.validation import validate_arguments
from hpcstoch.errors import InputError
from hpcstoch.inputs.arguments import Objects
from hpcstoch.inputs.records.detection import SHORTEST_PERIOD
from hpcstoch.inputs.records.series import Records, Request
from hpcstoch.inputs.records.steps import series_of
from hpcstoch.inputs.tables import TableSpec

_Period = Literal["year", "week", "day"] | Annotated[float, Field(ge=SHORTEST_PERIOD, allow_inf_nan=False)]


class RecordsKeys(Spec):
    """What to fit to a series."""

    max_lag: int | None = Field(default=None, ge=1)
    """The steps up to which the correlation is kept, at most a quarter of the records. Default: until it sinks into its
    noise, and at most a tenth of the records or 2,000."""
    seasons: StrictBool | _Period | Annotated[list[_Period], Field(min_length=1, max_length=8)] | None = None
    """The cycles to fit, by name or as periods in steps. The names need dates, or an axis with a unit of time. `true`
    takes those that are detected, and `false` silences the note about them."""
    harmonics: Annotated[Whole, Field(ge=1, le=100)] | None = None
    """The sinusoids that shape each cycle. Default: one for each time that the cycle recurs in the records, from 2 to
    12."""
    trend: StrictBool | Annotated[Whole, Field(ge=0, le=5)] | None = None
    """`true` fits a straight line, and a number a polynomial of that degree. `false` silences the note about a trend
    that is detected."""

    def request(self) -> Request:
        if self.harmonics is not None and not self.seasons:
            raise InputError("records.harmonics shapes the seasons. Give seasons too.")
        degree = None if self.trend is None else int(self.trend)
        if self.seasons is None or isinstance(self.seasons, bool):
            return Request(self.max_lag, self.seasons, self.harmonics, degree)
        periods = self.seasons if isinstance(self.seasons, list) else [self.seasons]
        return Request(self.max_lag, list(dict.fromkeys(periods)), self.harmonics, degree)


class RecordsSpec(RecordsKeys, TableSpec):
    """A series in a file, with a row for each step."""

    def records(self) -> tuple[Records, list[str]]:
        """The records, and notes on how they were read."""
        table = self.read(allow_gaps=True)
        series = series_of(table)
        notes = [*table.notes, *(type(note)(f"{self.file.name}: {note}") for note in series.notes)]  # cautions stay so
        return Records(series.values, series.names, self.request(), series.step, series.units), notes


def records_of_array(array: ArrayLike, arguments: Objects) -> Records:
    """From (steps,) or (steps, components). Some of the ``arguments`` may be ``RecordsKeys``."""
    complaint = "records must be an array of numbers, (steps,) or (steps, components), with NaN in the gaps."
    try:
        values = np.asarray(array, dtype=float)
    except (TypeError, ValueError):
        raise InputError(complaint) from None
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(complaint)
    values = values.reshape(len(values), -1)
    names = tuple(f"X{number}" for number in range(1, values.shape[1] + 1))
    keys = {key: arguments.get(key) for key in RecordsKeys.model_fields}
    return Records(values, names, validate_arguments(RecordsKeys, keys, "records").request())
