"""A fitted generator: realization ``i`` is a pure function of the model, a seed and ``i``."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcstoch.core.checks import Check
from hpcstoch.core.integrity import check_finite, check_repeats, integrity_terms
from hpcstoch.core.memory import explained_memory_errors, require_memory
from hpcstoch.errors import InputError
from hpcstoch.io.layout import Layout
from hpcstoch.parallel.partition import share, tiles
from hpcstoch.parallel.team import Team
from hpcstoch.parallel.threads import one_thread

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Samples of less than this are drawn without a look at the machine's memory, which would slow a loop of small calls.
_SMALL_BYTES = 1e8
_SAMPLE_REMEDY = (
    "Draw fewer at a time, with `first` for the number of the first one, or let `run` write them to a file."
)


@dataclass(frozen=True)
class Block:
    """Consecutive realizations, with by-products of drawing them that the statistics need."""

    values: np.ndarray  # (rows, *layout.shape)
    extras: dict[str, np.ndarray] = field(default_factory=dict)  # each (rows, ...)

    def cut(self, start: int, stop: int) -> "Block":
        return Block(self.values[start:stop], {name: extra[start:stop] for name, extra in self.extras.items()})


@dataclass(frozen=True)
class Evidence:
    """What is known of the generated samples."""

    count: int
    sums: dict[str, np.ndarray]  # ``Model.statistics`` added over all blocks
    checksums: np.ndarray = field(default_factory=lambda: np.empty(0, np.uint64))  # of each block


class Model(ABC):
    """A fitted generator of realizations. Users call ``sample`` and ``check``; a campaign calls the rest.

    Subclasses are dataclasses of plain data (see ``io.store.tree``), whose fields are the file format of ``/model``.
    They are declared with ``repr=False``, which keeps the one-line repr of this class.
    """

    method: ClassVar[str]
    #: Whether ``draw`` can use several ranks for one block, which it is then given when blocks are fewer than ranks.
    shares_blocks: ClassVar[bool] = False

    def __repr__(self) -> str:
        axes = ", ".join(axis.name for axis in self.layout.axes)
        return (
            f"<{type(self).__name__}: method {self.method!r}, realizations of shape {self.layout.shape} along {axes}>"
        )

    @property
    @abstractmethod
    def layout(self) -> Layout: ...

    @property
    @abstractmethod
    def block_size(self) -> int:
        """Realizations in a block. It depends on the model alone; aim at 1 to 16 MB and under a second."""

    @abstractmethod
    def draw(self, seed: int, block: int, team: Team) -> Block:
        """The whole block, from ``stream(seed, Purpose.SAMPLE, block, ...)``. Collective over ``team``."""

    def draw_part(self, seed: int, block: int, part: slice, team: Team) -> np.ndarray:
        """Some of the values of ``draw``, with the same bits. A model may have a quicker way to them."""
        return self.draw(seed, block, team).values[part]

    def held_blocks(self, seed: int) -> int:
        """How many of the first blocks for ``seed`` the fit has drawn already, so that ``draw`` takes no time."""
        return 0

    def independent_groups(self, numbers: np.ndarray) -> np.ndarray | None:
        """For realizations that may depend on each other, an integer label for each of these ``numbers``.

        Those with different labels are independent, and the errors of the quantity come from the scatter between them.
        None says that all realizations are independent.
        """
        return None

    @abstractmethod
    def statistics(self, rows: Block, block: int) -> dict[str, ArrayLike]:
        """Terms to add up over the blocks. ``rows`` is all of block number ``block``, or a part at a campaign's end.

        A term has the same shape in every block, and a block may leave one out.
        """

    @abstractmethod
    def checks(self, evidence: Evidence) -> list[Check]:
        """Judge at least one generated sample against what was asked for."""

    @abstractmethod
    def figures(self, evidence: Evidence | None) -> dict[str, Any]:
        """The headline figures for ``info``, fit for JSON, with ``converged``. None stands for no samples yet."""

    def summary(self, evidence: Evidence | None) -> list[str]:
        """Lines about the fit for the closing summary."""
        return []

    def pointwise(self, evidence: Evidence) -> dict[str, np.ndarray]:
        """Statistics of each value over all realizations, if the model keeps any. The result stores them."""
        return {}

    @abstractmethod
    def plots(self, evidence: Evidence, first: np.ndarray) -> Iterator[tuple[str, "Figure"]]:
        """Named figures. ``first`` holds the first realizations: up to 64 MB of them, and at least one."""

    def sample(self, n: int, *, seed: int = 0, first: int = 0, comm: Any = None) -> NDArray[np.float64]:
        """Draw realizations.

        Parameters
        ----------
        n
            How many to draw.
        seed
            Decides every realization. A campaign with the same seed has the same ones.
        first
            The number of the first one, so that ``sample(10, first=90)`` is the end of ``sample(100)``.
        comm
            An mpi4py communicator, whose ranks share the work and all get the whole result.

        Returns
        -------
        numpy.ndarray
            Realizations ``first`` to ``first + n - 1``, on axis 0.

        Examples
        --------
        >>> import hpcstoch
        >>> from scipy import stats
        >>> model = hpcstoch.fit_itam([0, 1, 2], marginal=stats.expon(), correlation="exp(-r)")
        >>> model.sample(5, seed=1).shape
        (5, 3)
        """
        _require_counts(n=n, seed=seed, first=first)
        if n == 0:
            return np.empty((0, *self.layout.shape))
        team = Team(comm)
        work = f"sample({n})"
        shape = (n, *self.layout.shape)
        if 8 * math.prod(shape) > _SMALL_BYTES:
            require_memory(team, 8 * math.prod(shape), work, _SAMPLE_REMEDY)
        with team.guard(), explained_memory_errors(work, _SAMPLE_REMEDY):
            out = np.empty(shape)
        with team.guard(), one_thread(), explained_memory_errors(work, _SAMPLE_REMEDY):
            return self._fill(out, seed, first, team)

    def _fill(self, out: np.ndarray, seed: int, first: int, team: Team) -> np.ndarray:
        """Set ``out`` to the realizations from ``first`` on. Collective."""
        spans = tiles(first, first + len(out), self.block_size)
        if self.shares_blocks and len(spans) < team.size:
            across_blocks = Team()
            within_block = team
        else:
            across_blocks = team
            within_block = Team()
        edges = np.array([*(start - first for start, _ in spans), len(out)])  # of the blocks, within ``out``
        for index in across_blocks.share(len(spans)):
            start, stop = spans[index]
            block, skipped = divmod(start, self.block_size)
            part = slice(skipped, skipped + stop - start)
            out[edges[index] : edges[index + 1]] = self.draw_part(seed, block, part, within_block)
        first_spans = [share(len(spans), across_blocks.size, rank).start for rank in range(across_blocks.size)]
        return across_blocks.join(out, edges[[*first_spans, len(spans)]])

    def check(self, n: int, *, seed: int = 0, comm: Any = None) -> list[Check]:
        """Draw realizations, keeping none, and judge them against what was asked for.

        Parameters
        ----------
        n
            How many to judge, from the first one on.
        seed, comm
            As for ``sample``.

        Returns
        -------
        list of Check
            The checks that a campaign with so many samples ends with.

        Examples
        --------
        >>> import hpcstoch
        >>> from scipy import stats
        >>> model = hpcstoch.fit_itam([0, 1, 2], marginal=stats.expon(), correlation="exp(-r)")
        >>> [check.name for check in model.check(1000) if check.status == "fail"]
        []
        """
        _require_counts(n=n, seed=seed)
        if n == 0:
            return []
        team = Team(comm)
        with team.guard(), one_thread(), explained_memory_errors("the check"):
            return self.all_checks(self.evidence(n, seed, team))

    def all_checks(self, evidence: Evidence) -> list[Check]:
        """The method's own ``checks``, and the faults that the samples of any method can have."""
        finite = check_finite(evidence.sums)
        if finite.status == "fail":
            return [finite]
        checks = self.checks(evidence) if evidence.count else []
        # The fit and the samples may both speak of one property. A pass then adds nothing to a warning.
        warned = {check.name for check in checks if check.status == "warn"}
        checks = [check for check in checks if check.status != "pass" or check.name not in warned]
        if repeats := check_repeats(evidence.sums, evidence.checksums):
            checks.append(repeats)
        return checks

    def evidence(self, n: int, seed: int, team: Team) -> Evidence:
        """The statistics of the first ``n`` realizations, which are drawn and not kept. Collective."""
        from hpcstoch.io.store.pieces import checksum
        from hpcstoch.parallel.exact import Sums, add_terms, values_of

        spans = tiles(0, n, self.block_size)
        sums: Sums = {}
        checksums = []
        for block in team.share(len(spans)):
            start, stop = spans[block]
            rows = self.draw(seed, block, Team()).cut(0, stop - start)
            add_terms(sums, self.statistics(rows, block) | integrity_terms(rows.values))
            checksums.append(checksum(rows.values))
        of_all_ranks = np.concatenate(team.gather(np.array(checksums, np.uint64)))
        return Evidence(n, values_of(team.reduce_all(sums)), of_all_ranks)


def _require_counts(**counts: Any) -> None:
    for name, value in counts.items():
        if not isinstance(value, Integral) or value < 0:
            raise InputError(f"{name} must be a whole number, 0 or more, not {value!r}.")
