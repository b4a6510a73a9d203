"""The job file of ``method = "plom"``."""

from pydantic import Field

from hpcstoch.core.spec import Job
from hpcstoch.inputs.tables import TableSpec
from hpcstoch.methods.plom.options import PlomOptions
from hpcstoch.methods.plom.problem import PlomProblem


class PlomJob(Job):
    data: TableSpec
    """A row for each observation, and a column for each quantity."""
    plom: PlomOptions = Field(default_factory=PlomOptions)
    """How the rows are generated, and which limits they keep."""

    def problem(self) -> PlomProblem:
        table = self.data.read(categories="all" if self.plom.kernel == "adaptive" else "named")
        rows, columns = table.values.shape
        notes = table.notes
        source = self.data.file.name
        if columns > rows and not self.data.transpose:
            notes += (
                f"{source} is read as {rows:,} observations of {columns:,} quantities. "
                "If each observation is a column, set data.transpose = true.",
            )
        return PlomProblem(
            table.values, table.names, self.plom, source=source, notes=notes, units=table.units, labels=table.labels
        )
