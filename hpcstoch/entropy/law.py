"""A fitted density: its multipliers, how to draw from it, and what fresh chains showed. Its fields are stored."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from hpcstoch.entropy.chains import Batch, Tuning
from hpcstoch.entropy.family import Family
from hpcstoch.entropy.tables import TableSampler
from hpcstoch.entropy.walk import chains_class
from hpcstoch.errors import HpcstochError

_MOST_BATCHES = 1000  # run to fill one under reweighting, which so needs one chain in a thousand to end inside


@dataclass(frozen=True)
class History:
    """The course of Newton's method, with one value for each iteration."""

    misfit: np.ndarray = field(default_factory=lambda: np.empty(0))  # the means' squared distance from the targets
    decrement: np.ndarray = field(default_factory=lambda: np.empty(0))  # that distance in standard deviations
    noise: np.ndarray = field(default_factory=lambda: np.empty(0))  # the decrement that Monte Carlo error alone gives

    def __len__(self) -> int:
        return len(self.misfit)

    def extended(self, *, misfit: float, decrement: float, noise: float) -> "History":
        return History(
            misfit=np.append(self.misfit, misfit),
            decrement=np.append(self.decrement, decrement),
            noise=np.append(self.noise, noise),
        )

    def to_table(self) -> np.ndarray:
        """(iterations, 3): the form in which a model stores it."""
        return np.column_stack([self.misfit, self.decrement, self.noise])

    @staticmethod
    def from_table(table: np.ndarray) -> "History":
        return History(*table.T)


@dataclass(frozen=True)
class ChainSampler:
    """Each realization ends a chain of its own, which starts at one of the fit's last positions."""

    stored_as: ClassVar[str] = "chains"

    multipliers: np.ndarray
    tuning: Tuning
    starts: np.ndarray  # (dimension, count)
    burn_in: int  # trajectories
    batch: int  # chains that run together

    @property
    def steps_per_sample(self) -> int:
        return self.burn_in * self.tuning.steps

    def chains(self, family: Family, generator: np.random.Generator) -> Batch:
        """A batch of chains at starts that are chosen at random."""
        chosen = generator.integers(self.starts.shape[1], size=self.batch)
        return chains_class(self.tuning)(
            family, self.multipliers, self.tuning, generator, position=self.starts[:, chosen]
        )

    def draw(self, family: Family, generator: np.random.Generator, tick: Callable[[], None]) -> np.ndarray:
        """The positions of ``batch`` independent realizations, one a column.

        ``tick`` is called before each trajectory.
        """
        positions = []
        found = 0
        for _ in range(_MOST_BATCHES):
            chains = self.chains(family, generator)
            for _ in range(self.burn_in):
                tick()
                chains.advance()
            inside = family.inside(chains.position)  # false only under reweighting
            positions.append(chains.position[:, inside])
            found += int(inside.sum())
            if found >= self.batch:
                return np.hstack(positions)[:, : self.batch]
        raise HpcstochError("hardly any chain ends inside the support. Lower maxent.regularization, and fit again.")


@dataclass(frozen=True, repr=False)
class Law:
    """A fitted maximum-entropy law. Unless it says otherwise, an array has one value for each constraint.

    Attributes
    ----------
    generator : ChainSampler or TableSampler
        The multipliers, and the settings of the chains or the tables that draw realizations.
    names : list of str
        The constrained functions, or features.
    targets : numpy.ndarray
        Their expectations, with any slack. NaN where the multiplier was held fixed.
    converged : bool
        Whether the fit reached its tolerance.
    fit_error, multiplier_error : numpy.ndarray
        The Monte Carlo standard errors of the expectations and of the multipliers, in the last iteration.
    history : numpy.ndarray
        A row for each iteration. ``History.from_table`` names the columns.
    mean, error, deviation, effective_size, r_hat : numpy.ndarray
        On fresh chains: each feature's mean, its standard error, the standard deviation, the effective sample size, and
        Gelman and Rubin's R-hat. For a law from quadrature: those of its tables, with their error in place of the
        Monte Carlo one.
    acceptance : float
        The share of the fresh chains' trajectories that were accepted.
    norms : numpy.ndarray
        Their mean squared distance from the origin after each trajectory.
    bounded : bool
        Whether the potential was found to stay high far from the chains, as that of a density must.
    """

    generator: ChainSampler | TableSampler
    names: list[str]
    targets: np.ndarray
    converged: bool
    fit_error: np.ndarray
    multiplier_error: np.ndarray
    history: np.ndarray
    mean: np.ndarray
    error: np.ndarray
    deviation: np.ndarray
    effective_size: np.ndarray
    r_hat: np.ndarray
    acceptance: float
    norms: np.ndarray
    bounded: bool

    @property
    def chains(self) -> ChainSampler:
        """The generator of a law that is known to be drawn by chains."""
        assert isinstance(self.generator, ChainSampler)
        return self.generator

    def __repr__(self) -> str:
        return f"<Law: {len(self.names):,} multipliers after {len(self.history)} iterations>"
