"""The job file of ``method = "optimize"``."""

from pydantic import Field

from hpcstoch.method.problem import Problem
from hpcstoch.method.spec import Job
from hpcstoch.method.table_spec import TableSpec
from hpcstoch.optimize.options import OptimizeOptions
from hpcstoch.optimize.problem import OptimizeProblem
from hpcstoch.plom.options import PlomOptions
from hpcstoch.plom.problem import PlomProblem


class OptimizeJob(Job):
    data: TableSpec
    optimize: OptimizeOptions
    plom: PlomOptions = Field(default_factory=PlomOptions)

    def problem(self) -> Problem:
        table = self.data.read()
        plom = PlomProblem(table.values, table.names, self.plom, source=self.data.file.name, notes=table.notes)
        return OptimizeProblem(plom, self.optimize, "optimize.")
