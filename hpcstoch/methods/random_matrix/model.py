"""The model of the method ``random-matrix``."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.core.checks import Check
from hpcstoch.core.model import Block, Evidence, Model
from hpcstoch.entropy.law import Law
from hpcstoch.errors import InputError
from hpcstoch.io.exports.matrices import as_sparse
from hpcstoch.io.layout import Axis, Layout
from hpcstoch.methods.random_matrix.chains import MatrixChains
from hpcstoch.methods.random_matrix.checks import RandomMatrixChecks
from hpcstoch.methods.random_matrix.ensemble import Ensemble
from hpcstoch.methods.random_matrix.family import MatrixFamily
from hpcstoch.methods.random_matrix.target import MatrixTarget
from hpcstoch.numerics.normal_source import with_normals
from hpcstoch.parallel.streams import Purpose, stream
from hpcstoch.parallel.team import Team

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from scipy.sparse import csr_array

# A block of the ensemble. Its size is the same for sparse samples, so that the storage changes no value.
_BLOCK_VALUES = 2**20
_MOST_IN_BLOCK = 2048


@dataclass(frozen=True, repr=False)
class RandomMatrixModel(Model):
    """A generator of symmetric positive-definite matrices, in the units of the given mean.

    Attributes
    ----------
    target : MatrixTarget
        What was asked for: the scaled ``mean``, its ``pattern``, the ``dispersion`` and the ``inverse_norm``. Its
        ``entries`` are the row and the column of each value of a sparse sample.
    law : Law or None
        With diagonal scaling, the fitted law: the constraints' ``names`` and ``targets``, ``converged`` and more.
    multipliers : numpy.ndarray
        The law's Lagrange multipliers: those of the random entries row by row, then those of the norm and the inverse
        norm.
    ensemble : Ensemble or None
        With Cholesky scaling, the closed-form law.
    is_sparse : bool
        Whether a sample holds only the entries that can differ from zero, on and above the diagonal.
    """

    method = "random-matrix"

    target: MatrixTarget
    law: Law | None = None
    ensemble: Ensemble | None = None
    is_sparse: bool = False

    def to_sparse(self, sample: ArrayLike) -> "csr_array":
        """One realization as a SciPy matrix.

        Parameters
        ----------
        sample : array_like
            A row of ``sample(n)`` or of a result's samples, in either storage.

        Returns
        -------
        scipy.sparse.csr_array
            The whole symmetric matrix.
        """
        values = np.asarray(sample)
        if values.shape != self.layout.shape:
            raise InputError(f"to_sparse takes one sample, of the shape {self.layout.shape}, not {values.shape}.")
        return as_sparse(self.layout, values)

    @property
    def multipliers(self) -> np.ndarray:
        return np.empty(0) if self._chains is None else self._chains.multipliers

    @cached_property
    def family(self) -> MatrixFamily:
        """The density that ``law`` is a member of."""
        return MatrixFamily(self.target)

    @property
    def layout(self) -> Layout:
        if self.is_sparse:
            return Layout((Axis("entry", len(self.target.entries)),), entries=self.target.entries)
        return Layout((Axis("row", self.target.size), Axis("column", self.target.size)))

    @property
    def block_size(self) -> int:
        if self._chains is not None:
            return self._chains.block_size
        return min(max(_BLOCK_VALUES // self.target.size**2, 1), _MOST_IN_BLOCK)

    def draw(self, seed: int, block: int, team: Team) -> Block:
        target = self.target
        ensemble = self.ensemble
        rows, columns = target.entries.T
        if ensemble is None:
            assert self._chains is not None
            entries = self._chains.draw(seed, block, team).values
        else:
            generator = with_normals(stream(seed, Purpose.SAMPLE, block), ensemble.normal_source)
            if ensemble.is_dense:
                matrices = ensemble.dense(generator, self.block_size)
                matrices *= np.outer(target.scale, target.scale)
                return Block(np.ascontiguousarray(matrices[:, rows, columns]) if self.is_sparse else matrices)
            entries = ensemble.bands(generator, self.block_size)[:, rows, columns - rows] * target.entry_scale
        return Block(np.ascontiguousarray(entries) if self.is_sparse else target.dense(entries))

    def statistics(self, rows: Block, block: int) -> dict[str, ArrayLike]:
        sums = self._checks.statistics(rows.values, block, self.block_size)
        return sums if self._chains is None else sums | self._chains.statistics(rows, block)

    def checks(self, evidence: Evidence) -> list[Check]:
        of_chains = [] if self._chains is None else self._chains.checks(evidence)
        return [*of_chains, *self._checks.checks(evidence)]

    def figures(self, evidence: Evidence | None) -> dict[str, Any]:
        checks = self._checks
        if self._chains is not None:
            figures = self._chains.figures(evidence) | {"scaling": "diagonal"}
        else:
            figures = {"converged": True, "scaling": "cholesky", "zero_eigenvalues": checks.zeros}
        if evidence is None or not checks.examined(evidence):
            return figures
        if self.ensemble is not None:
            figures["dispersion"] = checks.dispersion(evidence)
            figures["mean_error"] = np.abs(checks.mean_errors(evidence)).max()
        ratios, deviations = checks.eigenvalue_ratios(evidence)
        figures["eigenvalues"] = {"of_mean": checks.eigenvalues.of_mean, "ratio": ratios, "ratio_deviation": deviations}
        figures["first_frequency_ratio"] = checks.frequency_ratio(evidence)
        return figures

    def summary(self, evidence: Evidence | None) -> list[str]:
        lines = self._ensemble_summary(evidence) if self._chains is None else self._chains.summary(evidence)
        checks = self._checks
        if evidence is not None and checks.examined(evidence):
            ratios = zip(*checks.eigenvalue_ratios(evidence), strict=True)
            *lowest, largest = [f"{ratio:.3f} ({deviation:.2g})" for ratio, deviation in ratios]
            scaled = ", both scaled to a unit diagonal" if checks.eigenvalues.is_scaled else ""
            lines += [
                f"Eigenvalues over the mean's{scaled}, mean (deviation): "
                f"lowest {', '.join(lowest)}; largest {largest}.",
                f"With equal masses, the first frequency is {checks.frequency_ratio(evidence):.3f} of the nominal one.",
            ]
        return lines

    def plots(self, evidence: Evidence, first: np.ndarray) -> Iterator[tuple[str, "Figure"]]:
        from hpcstoch.methods.random_matrix.plots import plots

        yield from plots(self.target, self._checks.zeros, first)
        if self._chains is not None:
            yield from self._chains.plots(evidence, first)

    @cached_property
    def _chains(self) -> MatrixChains | None:
        return None if self.law is None else MatrixChains(law=self.law, target=self.target)

    @cached_property
    def _checks(self) -> RandomMatrixChecks:
        return RandomMatrixChecks(self.target, self.ensemble)

    def _ensemble_summary(self, evidence: Evidence | None) -> list[str]:
        target = self.target
        assert self.ensemble is not None
        bandwidth = self.ensemble.bandwidth
        kind = {0: "diagonal", target.size - 1: "full"}.get(bandwidth, f"banded ({bandwidth})")
        zeros = self._checks.zeros
        singular = f" The mean has {zeros:,} zero eigenvalues, which stay so." if zeros else ""
        lines = [f"Cholesky scaling with a {kind} G, in closed form; the bandwidth is {target.bandwidth:,}.{singular}"]
        figures = self.figures(evidence)
        if "dispersion" in figures:
            lines.append(
                f"Dispersion {figures['dispersion']:.4f} (target {target.dispersion:g}), "
                f"mean off by {figures['mean_error']:.2g} at most."
            )
        return lines
