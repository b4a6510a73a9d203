"""The ``{ file = ... }`` table of a job file."""

from typing import Any

import numpy as np

from hpcstoch.io.table_options import TableOptions
from hpcstoch.io.tables import Table, read_matrix, read_table
from hpcstoch.method.spec import InputFile, Spec


class TableSpec(Spec, TableOptions):
    file: InputFile

    def read(self, allow_gaps: bool = False) -> Table:
        """With ``allow_gaps``, for a series in time, missing values are NaN and not an error."""
        return read_table(self.file, allow_gaps=allow_gaps, **self._options())

    def read_matrix(self) -> np.ndarray:
        return read_matrix(self.file, **self._options())

    def _options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in TableOptions.model_fields}
