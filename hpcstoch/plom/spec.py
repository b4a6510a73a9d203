"""The job file of ``method = "plom"``."""

from pydantic import Field

from hpcstoch.method.problem import Problem
from hpcstoch.method.spec import Job
from hpcstoch.method.table_spec import TableSpec
from hpcstoch.plom.options import PlomOptions
from hpcstoch.plom.problem import PlomProblem


class PlomJob(Job):
    data: TableSpec
    plom: PlomOptions = Field(default_factory=PlomOptions)

    def problem(self) -> Problem:
        table = self.data.read()
        return PlomProblem(table.values, table.names, self.plom, source=self.data.file.name, notes=table.notes)
