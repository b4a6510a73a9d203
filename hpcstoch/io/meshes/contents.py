"""All that a mesh file holds, and the choice of a region from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcstoch.errors import Caution, InputError, did_you_mean
from hpcstoch.io.meshes.cells import CellType
from hpcstoch.io.meshes.mesh import Mesh, without_flat_axes
from hpcstoch.io.text_files import quoted


class Cells(NamedTuple):
    """Cells of one type that follow each other in the file."""

    kind: CellType
    nodes: np.ndarray  # (cells, nodes of each): rows of ``Contents.nodes``. There may be more than ``kind`` has
    numbers: np.ndarray


@dataclass
class Contents:
    nodes: np.ndarray
    node_numbers: np.ndarray
    blocks: list[Cells]
    regions: dict[str, np.ndarray] = field(default_factory=dict)  # the places of their cells among all
    notes: list[str] = field(default_factory=list)

    def mesh(self, regions: Sequence[str], at: str) -> Mesh:
        """The named ``regions`` with their nodes, or else all nodes. Cells that only bound others are left out."""
        self._require_sound()
        chosen = self._chosen_cells(regions)
        if at != "nodes" and not chosen.any():
            raise InputError('it has no cells. Use at = "nodes".')
        ends = np.cumsum([len(block.numbers) for block in self.blocks], dtype=int)
        masks = zip(self.blocks, np.split(chosen, ends), strict=False)
        blocks = [Cells(kind, nodes[mask], numbers[mask]) for (kind, nodes, numbers), mask in masks if mask.any()]

        is_kept = np.full(len(self.nodes), not regions)
        for block in blocks:
            is_kept[block.nodes] = True
        new_rows = np.cumsum(is_kept) - 1
        mesh = Mesh.of(
            without_flat_axes(self.nodes[is_kept]),
            self.node_numbers[is_kept],
            [(kind, new_rows[nodes[:, : kind.nodes or None]]) for kind, nodes, _ in blocks],
            np.concatenate([np.empty(0, np.int64), *(block.numbers for block in blocks)]),
            at,
        )
        if mesh.on_cells and not regions and not chosen.all():
            self.notes.append(
                f"left out {np.sum(~chosen):,} cells of lower dimension, such as those of the boundary. To take "
                "those, name their group in the key region."
            )
        if mesh.repeats_numbers:
            remedy = "Choose one part with region, or go by the order of the file."
            self.notes.append(Caution(f"some {mesh.noun} numbers occur more than once. {remedy}"))
        return mesh

    def _require_sound(self) -> None:
        if self.nodes.ndim != 2 or not len(self.nodes) or not 1 <= self.nodes.shape[1] <= 3:
            raise InputError("it has no nodes with 1 to 3 coordinates.")
        finite = np.isfinite(self.nodes).all(axis=1)
        if not finite.all():
            raise InputError(f"node {self.node_numbers[finite.argmin()]} has a coordinate that is not finite.")
        for block in self.blocks:
            known = ((block.nodes >= 0) & (block.nodes < len(self.nodes))).all(axis=1)
            if not known.all():
                raise InputError(f"element {block.numbers[known.argmin()]} has a node that the file does not define.")

    def _chosen_cells(self, regions: Sequence[str]) -> np.ndarray:
        """Whether each cell has the highest dimension within one of the regions."""
        of_blocks = np.array([block.kind.shape.dimension for block in self.blocks], np.int8)
        dimensions = np.repeat(of_blocks, [len(block.numbers) for block in self.blocks])
        if not regions:
            return dimensions == dimensions.max(initial=0)
        chosen = np.zeros(len(dimensions), bool)
        for cells in map(self._region, regions):
            chosen[cells[dimensions[cells] == dimensions[cells].max()]] = True
        return chosen

    def _region(self, wanted: str) -> np.ndarray:
        known = [name for name, cells in self.regions.items() if len(cells)]
        matches = [wanted] if wanted in known else [name for name in known if name.casefold() == wanted.casefold()]
        if len(matches) == 1:
            return self.regions[matches[0]]
        printable = [name for name in known if name.isprintable()]
        hint = did_you_mean(wanted, printable) if known else " It names no groups of cells: leave region out."
        raise InputError(f"it has no region {quoted(wanted)} with cells.{hint}")


class Numbering:
    """Finds nodes or elements by the numbers that a file gives them."""

    def __init__(self, numbers: np.ndarray, noun: str) -> None:
        self._order = np.argsort(numbers, kind="stable")
        self._sorted = numbers[self._order]
        repeated = self._sorted[1:][np.diff(self._sorted) == 0]
        if len(repeated):
            raise InputError(f"{noun} {repeated[0]} is defined twice. Give each {noun} a number of its own.")

    def places(self, numbers: np.ndarray) -> np.ndarray:
        """Where each stands in the file, or -1 if nowhere."""
        if not len(self._sorted):
            return np.full(numbers.shape, -1)
        found = np.minimum(np.searchsorted(self._sorted, numbers), len(self._sorted) - 1)
        return np.where(self._sorted[found] == numbers, self._order[found], -1)
