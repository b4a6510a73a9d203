"""The job file of ``method = "optimize"``."""

from contextlib import suppress
from dataclasses import replace

from pydantic import Field

from hpcstoch.core.spec import Job
from hpcstoch.errors import InputError
from hpcstoch.inputs.tables import TableSpec, table_notes
from hpcstoch.io.tables.names import listed
from hpcstoch.io.tables.reader import Table
from hpcstoch.io.tables.selection import UNUSED, unused_note
from hpcstoch.methods.optimize.options import OptimizeOptions
from hpcstoch.methods.optimize.problem import OptimizeProblem
from hpcstoch.methods.plom.options import PlomOptions
from hpcstoch.methods.plom.problem import PlomProblem


class OptimizeJob(Job):
    data: TableSpec
    """A row for each run of your model, with its design and its results."""
    optimize: OptimizeOptions
    """What to choose, what to make best, and within which limits."""
    plom: PlomOptions = Field(default_factory=PlomOptions)
    """How further rows are generated, from all columns of `data`."""

    def problem(self) -> OptimizeProblem:
        table = self._table()
        plom = PlomProblem(
            table.values,
            table.names,
            self.plom,
            source=self.data.file.name,
            notes=table.notes,
            units=table.units,
            labels=table.labels,
        )
        return OptimizeProblem(plom, self.optimize, prefix="optimize.")

    def _table(self) -> Table:
        """As method ``plom`` reads it, with any column that it would leave out but that ``[optimize]`` names."""
        with table_notes():  # which of its notes hold is not yet known
            table = self.data.read(categories="all" if self.plom.kernel == "adaptive" else "named")
        options = self.optimize.with_full_names(table.names)
        named = [*options.variables, options.objective, *(constraint.column for constraint in options.constraints)]
        absent = [name for name in dict.fromkeys(named) if name not in table.names]
        if absent and self.data.columns is None:
            wider = self.data.model_copy(update={"columns": [*table.names, *absent]})
            with suppress(InputError), table_notes():  # the problem names a column that the file lacks
                whole = wider.read(categories="named")
                notes = [note for note in (*table.notes, *whole.notes) if f": {UNUSED} " not in note]
                if unused := [name for name in whole.all_names if name not in whole.names]:
                    notes.append(f"{self.data.file.name}: {unused_note(listed(unused))}")
                return replace(whole, notes=tuple(dict.fromkeys(notes)))
        return table
