"""The fitted generator. With chains, a block is one set: the end of one chain, with as many rows as the data."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.core.checks import Check
from hpcstoch.core.model import Block, Evidence, Model
from hpcstoch.io.layout import Axis, Layout
from hpcstoch.io.store.tree import Tree
from hpcstoch.methods.plom.basis import Basis
from hpcstoch.methods.plom.chain import Drift, Dynamics, bandwidths
from hpcstoch.methods.plom.checks import PlomChecks
from hpcstoch.methods.plom.columns import Column, describe_columns
from hpcstoch.methods.plom.comparison import Comparison
from hpcstoch.methods.plom.encoding import Encoding
from hpcstoch.methods.plom.expectations import Generator
from hpcstoch.methods.plom.limits import Limits
from hpcstoch.methods.plom.mixture import Mixture
from hpcstoch.methods.plom.relations import Relation
from hpcstoch.methods.plom.rules import Rules
from hpcstoch.methods.plom.whitening import Whitening
from hpcstoch.numerics.normal_source import NormalSource, with_normals
from hpcstoch.parallel.streams import Purpose, stream
from hpcstoch.parallel.team import Team

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The last keys of a block's random streams.
_CHAIN_STREAM = 0
_SHUFFLE_STREAM = 1
_QUANTILE_STREAM = 2
_MIXTURE_STREAM = 3

# A block of independent rows, which stays in the processor's cache unless the table is very wide.
_BLOCK_ROWS = 4096
_MOST_BLOCK_VALUES = 2**20


@dataclass(frozen=True, eq=False, repr=False)
class PlomModel(Model):
    """A generator of rows like those of a table. ``fit_plom`` returns it.

    Attributes
    ----------
    data : ndarray
        The table, (rows, columns), in the user's units. A category holds the numbers of its labels.
    names, units : tuple of str
        Of each column. A unit may be empty.
    columns : tuple of Column
        The ``kind``, ``levels``, ``labels``, ``lower`` and ``upper`` bound of each column.
    labels : tuple of tuple of str
        For each column, the text that its values 0, 1, ... stand for, if any. Empty if no column has labels.
    limits : Limits
        The bounds, levels and whole numbers that the columns keep to.
    relations : tuple of Relation
        The exact linear relations that the data keep, and so every row.
    inequalities : tuple of str
        Those that the user stated.
    set_size : int
        Realizations i and j depend on each other if ``i // set_size == j // set_size``. 1 for the adaptive kernel.
    mixture : Mixture or None
        The adaptive kernel. If there is one, the remaining attributes, which describe the chains, are None.
    encoding : Encoding or None
        The transformed table that the chains work on. None if they take the data as they are.
    whitening : Whitening or None
        The map to that table's principal components, scaled to unit variance.
    basis : Basis or None
        The diffusion-map modes along which the chains move. None with ``reduced=False``.
    start : ndarray or None
        The coordinates at which every chain starts.
    dynamics : Dynamics or None
        The friction, and the length and number of a chain's steps.
    normal_source : str
        The generator of the random normals.
    """

    method: ClassVar[str] = "plom"
    shares_blocks: ClassVar[bool] = True

    data: np.ndarray
    names: tuple[str, ...]
    units: tuple[str, ...]
    limits: Limits
    labels: tuple[tuple[str, ...], ...] = ()
    relations: tuple[Relation, ...] = ()
    inequalities: tuple[str, ...] = ()
    mixture: Mixture | None = None
    encoding: Encoding | None = None
    whitening: Whitening | None = None
    basis: Basis | None = None
    start: np.ndarray | None = None
    dynamics: Dynamics | None = None
    normal_source: NormalSource = "numpy"

    @staticmethod
    def migrate(tree: Tree) -> Tree:
        """Release 1 stored the distance between data rows, which the checks now measure themselves."""
        return {name: value for name, value in tree.items() if name != "spacing"}

    @property
    def layout(self) -> Layout:
        whole = (*self.limits.whole_columns, *self.limits.level_columns)
        columns = Axis("column", len(self.names), labels=self.names, categories=self.labels, whole_columns=whole)
        return Layout((columns,)).with_value_units(self.units)

    @property
    def block_size(self) -> int:
        if self.mixture is None:
            return len(self.data)
        return max(min(_BLOCK_ROWS, _MOST_BLOCK_VALUES // len(self.names)), 1)

    @property
    def set_size(self) -> int:
        return len(self.data) if self.mixture is None else 1

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        labels = self.labels or ((),) * len(self.names)
        return describe_columns(self.data, self.names, labels, self.limits, self._mapped)

    @cached_property
    def rules(self) -> Rules:
        """The limits, relations and inequalities together, to apply to rows or to test them by."""
        return Rules(self.names, self.limits, self.relations, self.inequalities)

    @property
    def _mapped(self) -> list[int]:
        """The columns that go through their quantiles."""
        part = self.mixture or self.encoding
        return part.marginals.columns if part else []

    @cached_property
    def points(self) -> np.ndarray:
        """The whitened data, (rows, dimension)."""
        if self.mixture is not None:
            return self.mixture.points[self.mixture.point_of_row]
        assert self.whitening is not None
        return self.whitening.points(self.encoding.encode(self.data, Team()) if self.encoding else self.data)

    @cached_property
    def _drift(self) -> Drift:
        assert self.dynamics is not None
        return Drift(self.points, self.dynamics.precision)

    @cached_property
    def _directions(self) -> np.ndarray | None:
        """The basis vectors that a chain moves along. The constant one would move the mean."""
        if self.basis is None or self.dynamics is None:
            return None
        first = 1 if self.dynamics.preserve_moments else 0
        return np.ascontiguousarray(self.basis.vectors[:, first:])

    @cached_property
    def checker(self) -> PlomChecks:
        """What compares generated rows with the data."""
        generator = Generator(
            block_size=self.block_size,
            mapped=self._mapped,
            blur=self.mixture.bandwidth.blur if self.mixture else None,
            basis=self.basis,
            preserve_moments=self.dynamics is not None and self.dynamics.preserve_moments,
        )
        table = Comparison(self.data, self.columns, [relation.column for relation in self.relations])
        return PlomChecks(table, self.rules, generator)

    @property
    def coordinates_shape(self) -> tuple[int, ...]:
        return self.data.shape if self.start is None else self.start.shape

    def coordinates(self, seed: int, block: int, team: Team) -> np.ndarray:
        """What decides set number ``block``, which has one descendant of each data row. Collective over ``team``.

        That is the end of its chain. The adaptive kernel gives rows, which are not among its realizations.
        """
        random = with_normals(stream(seed, Purpose.SAMPLE, block, _CHAIN_STREAM), self.normal_source)
        if self.mixture is not None:
            return self.mixture.descendants(np.arange(len(self.data)), self.data, random)[0]
        assert self.dynamics is not None and self.start is not None
        return self.dynamics.run(self._drift, self._directions, self.start, random, team)

    def rows_of(self, coordinates: np.ndarray, seed: int, block: int) -> np.ndarray:
        """The set with these ``coordinates``, in which row i descends from data row i."""
        free = coordinates if self.mixture else self._free_rows(self._points_of(coordinates), seed, block)
        return self.rules.apply_by_retreat(free, self.data)

    def block_of(self, coordinates: np.ndarray, seed: int, block: int) -> Block:
        """A chain's set as it is stored: shuffled, so that a part of it does not follow the order of the data."""
        order = stream(seed, Purpose.SAMPLE, block, _SHUFFLE_STREAM).permutation(len(self.data))
        points = self._points_of(coordinates)
        free = self._free_rows(points, seed, block)
        rows = self.rules.apply_by_retreat(free, self.data)
        adjusted = self.limits.apply(free) != free
        moved = np.square(points - self.points).sum(axis=1) / np.square(self.points).sum(axis=1).mean()
        return Block(rows[order], {"adjusted": adjusted[order], "moved": moved[order]})

    def _points_of(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates if self._directions is None else self._directions @ coordinates

    def _free_rows(self, points: np.ndarray, seed: int, block: int) -> np.ndarray:
        """A set in the user's units, before any rule."""
        assert self.whitening is not None
        rows = self.whitening.rows(points)
        if self.encoding is None:
            return rows
        return self.encoding.decode(rows, self.data, stream(seed, Purpose.SAMPLE, block, _QUANTILE_STREAM))

    def draw(self, seed: int, block: int, team: Team) -> Block:
        if self.mixture is None:
            return self.block_of(self.coordinates(seed, block, team), seed, block)
        random = with_normals(stream(seed, Purpose.SAMPLE, block, _MIXTURE_STREAM), self.normal_source)
        parents = random.integers(len(self.data), size=self.block_size)
        return Block(self.mixture.draw(parents, self.data, self.rules, random)[0])

    def independent_groups(self, numbers: np.ndarray) -> np.ndarray:
        """The rows of a set move together."""
        return numbers // self.block_size

    def statistics(self, rows: Block, block: int) -> dict[str, ArrayLike]:
        return self.checker.statistics(rows, block)

    def checks(self, evidence: Evidence) -> list[Check]:
        return self.checker.checks(evidence)

    def figures(self, evidence: Evidence | None) -> dict[str, Any]:
        basis = self.basis
        figures: dict[str, Any] = {
            "converged": basis is None or basis.converged,
            "kernel": "adaptive" if self.mixture else "diffusion",
            "data_rows": len(self.data),
            "set_size": self.set_size,
            "transformed": [self.names[column] for column in self._mapped],
            "relations": [relation.text(self.names) for relation in self.relations],
            "labels": {name: list(labels) for name, labels in zip(self.names, self.labels, strict=False) if labels},
        }
        if self.mixture is not None:
            figures |= {"components": len(self.mixture.to_scores), **vars(self.mixture.bandwidth)}
        if self.dynamics is not None and self.whitening is not None:
            figures |= {
                "components": self.whitening.dimension,
                "bandwidth": bandwidths(len(self.data), self.whitening.dimension).shrunk,
                "epsilon": basis.epsilon if basis else None,
                "modes": basis.modes if basis else None,
                "eigenvalues": basis.eigenvalues.tolist() if basis else [],
                "e_red": float(basis.reduction_errors[-1]) if basis else None,
                "step": self.dynamics.step,
                "steps": self.dynamics.steps,
            }
        if evidence and evidence.count:
            return figures | self.checker.figures(evidence)
        return figures

    def summary(self, evidence: Evidence | None) -> list[str]:
        basis = self.basis
        dynamics = self.dynamics
        size = f"Data: {len(self.data):,} rows of {len(self.names):,} columns"
        if self.mixture is not None:
            width = self.mixture.bandwidth
            tuned = f"{width.neighbours} neighbours, spread {width.spread:g}, blur {width.blur:.2g}"
            return [f"{size}.", f"Adaptive kernel, tuned on held-out rows: {tuned}. The samples are independent."]
        assert dynamics is not None and self.whitening is not None
        lines = [
            f"{size}, with {self.whitening.dimension} principal components.",
            f"Basis: {basis.modes} diffusion-map modes at epsilon = {basis.epsilon:.4g}." if basis else "No reduction.",
            f"Each set of {len(self.data):,} samples ends a chain of {dynamics.steps:,} steps of {dynamics.step:.3g}"
            + (", and has the data's mean and covariance." if dynamics.preserve_moments and not self.encoding else "."),
        ]
        if basis and not basis.converged:
            lines.append("The eigenvectors did not converge. Give a larger plom.epsilon, or none.")
        return lines

    def plots(self, evidence: Evidence, first: np.ndarray) -> Iterator[tuple[str, "Figure"]]:
        from hpcstoch.methods.plom.plots import plots

        return plots(self.checker.table, first, units=self.units, basis=self.basis)
