"""What the models share whose realizations are a function of standard normals."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcstoch.core.checks import Check
from hpcstoch.core.context import FitContext
from hpcstoch.core.model import Block, Evidence, Model
from hpcstoch.errors import InputError
from hpcstoch.gaussian.conditioning.record import Conditioning
from hpcstoch.gaussian.sampler import GaussianSampler, Tick, no_tick
from hpcstoch.gaussian.sobol import Noise, SobolDirections, leading_directions, scrambling_of
from hpcstoch.inputs.geometry import finite_array
from hpcstoch.numerics.normal_source import NormalSource, with_normals
from hpcstoch.parallel.partition import tiles
from hpcstoch.parallel.streams import Purpose, stream
from hpcstoch.parallel.team import Team
from hpcstoch.parallel.threads import one_thread

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: These compare the first realizations with the unconditional law, which they do not have near measurements.
_UNCONDITIONAL_PLOTS = ("marginals", "joint", "spectrum")


class TranslatedModel(Model):
    """Standard normals, a Gaussian sampler that correlates them, and a map to the marginal laws.

    Measurements change the scores before that map. A subclass knows nothing of them, and its checks are given each
    realization less that change.
    """

    # Fields of each subclass. Without Sobol directions, all normals are random.
    sobol: SobolDirections | None
    conditioning: Conditioning | None
    normal_source: NormalSource

    @property
    @abstractmethod
    def sampler(self) -> GaussianSampler: ...

    @abstractmethod
    def values_of(self, scores: np.ndarray, tick: Tick) -> np.ndarray:
        """Realizations, from what the sampler gives. The ``scores`` may be overwritten."""

    @abstractmethod
    def unconditional_statistics(self, rows: Block, block: int) -> dict[str, ArrayLike]: ...

    @abstractmethod
    def unconditional_checks(self, evidence: Evidence) -> list[Check]: ...

    @abstractmethod
    def unconditional_figures(self, evidence: Evidence | None) -> dict[str, Any]: ...

    @abstractmethod
    def unconditional_summary(self, evidence: Evidence | None) -> list[str]: ...

    @abstractmethod
    def unconditional_plots(self, evidence: Evidence, first: np.ndarray) -> Iterator[tuple[str, "Figure"]]: ...

    @property
    def latent_size(self) -> int:
        """How many independent standard normals make one realization."""
        return self.sampler.latent_size + (self.conditioning.kriging.latent_size if self.conditioning else 0)

    def transform(self, normals: ArrayLike) -> NDArray[np.float64]:
        """The realizations that given normals stand for, by which a reliability library can drive the model.

        Parameters
        ----------
        normals
            (n, latent_size). If they are independent standard normals, the realizations have the model's law.

        Returns
        -------
        numpy.ndarray
            n realizations, on axis 0. Normals that are all zero give the medians.

        Examples
        --------
        >>> import numpy as np
        >>> import hpcstoch
        >>> law = {"name": "lognorm", "params": {"s": 1}}
        >>> model = hpcstoch.fit_itam([0, 1, 2], marginal=law, correlation="exp(-r)")
        >>> model.transform(np.zeros((1, model.latent_size))).round(6)
        array([[1., 1., 1.]])
        """
        given = finite_array(normals, "normals")
        if given.ndim != 2 or given.shape[1] != self.latent_size:
            raise InputError(
                f"normals has the shape {given.shape}. Give (n, {self.latent_size}): a row of model.latent_size "
                "numbers for each realization."
            )
        out = np.empty((len(given), *self.layout.shape))
        with one_thread():
            for start, stop in tiles(0, len(given), self.block_size):
                of_sampler, further = np.split(given[start:stop], [self.sampler.latent_size], axis=1)
                scores = self.sampler.transform(of_sampler.copy())
                if self.conditioning is not None:
                    scores = self.conditioning.kriging.condition(self.sampler, scores, further, no_tick)
                out[start:stop] = self.values_of(scores, no_tick)
        return out

    def draw(self, seed: int, block: int, team: Team) -> Block:
        # The normals get no name here, so that the sampler can free them as soon as it is done with them.
        scores = self.sampler.transform(self._normals(seed, block, team.tick), team.tick)
        if self.conditioning is None:
            return Block(self.values_of(scores, team.tick))
        kriging = self.conditioning.kriging
        further = stream(seed, Purpose.SAMPLE, block, 1).standard_normal((len(scores), kriging.latent_size))
        values = self.values_of(kriging.condition(self.sampler, scores, further, team.tick), team.tick)
        return Block(values, {"before": self.values_of(scores, team.tick), "after": values.copy()})

    def draw_part(self, seed: int, block: int, part: slice, team: Team) -> np.ndarray:
        if self.conditioning is not None or not self.sampler.keeps_rows_apart:
            return super().draw_part(seed, block, part, team)
        normals = self._normals(seed, block, team.tick)[part]
        return self.values_of(self.sampler.transform(normals, team.tick), team.tick)

    def statistics(self, rows: Block, block: int) -> dict[str, ArrayLike]:
        if self.conditioning is None:
            return self.unconditional_statistics(rows, block)
        # In this order no rounding moves a value off an atom of its law.
        unconditional = Block(rows.values - rows.extras["after"] + rows.extras["before"])
        return self.unconditional_statistics(unconditional, block) | self.conditioning.statistics(rows.values)

    def checks(self, evidence: Evidence) -> list[Check]:
        checks = self.unconditional_checks(evidence)
        return checks + (self.conditioning.checks(evidence, self.layout.mesh) if self.conditioning else [])

    def figures(self, evidence: Evidence | None) -> dict[str, Any]:
        return self.unconditional_figures(evidence) | (self.conditioning.figures() if self.conditioning else {})

    def summary(self, evidence: Evidence | None) -> list[str]:
        return self.unconditional_summary(evidence) + (self.conditioning.summary() if self.conditioning else [])

    def pointwise(self, evidence: Evidence) -> dict[str, np.ndarray]:
        if self.conditioning is None or self.conditioning.pointwise is None:
            return {}
        return self.conditioning.pointwise.maps(evidence, self.layout.shape)

    def plots(self, evidence: Evidence, first: np.ndarray) -> Iterator[tuple[str, "Figure"]]:
        own = self.unconditional_plots(evidence, first)
        if self.conditioning is None:
            yield from own
            return
        from hpcstoch.gaussian.conditioning.plots import plots

        yield from plots(self.conditioning, self.layout, self.pointwise(evidence), first)
        yield from ((name, figure) for name, figure in own if name not in _UNCONDITIONAL_PLOTS)

    def independent_groups(self, numbers: np.ndarray) -> np.ndarray | None:
        return None if self.sobol is None else scrambling_of(numbers)

    @property
    def _measured_units(self) -> tuple[str, ...]:
        return self.conditioning.measurements.units if self.conditioning else ()

    def _place_units(self, stated: str) -> str:
        """A mesh states none, but its measurements may."""
        return stated or (self.conditioning.measurements.place_units if self.conditioning else "")

    def _plotted_names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """Those of the components. A scalar takes the name that its measurements give it."""
        return self.conditioning.measurements.names if self.conditioning else names

    def _normals(self, seed: int, block: int, tick: Tick) -> np.ndarray:
        generator = with_normals(stream(seed, Purpose.SAMPLE, block), self.normal_source)
        normals = self.sampler.draw_normals(generator, self.block_size, tick)
        if self.sobol is not None:
            self.sobol.stratify(normals, seed, first=block * self.block_size)
        return normals


TranslatedT = TypeVar("TranslatedT", bound=TranslatedModel)


def with_noise(model: TranslatedT, noise: Noise, context: FitContext) -> TranslatedT:
    """The last step of a fit. Collective."""
    sobol = leading_directions(model.sampler, context) if noise == "sobol" else None
    record: Any = model  # every model is a dataclass, which its base class cannot tell a type checker
    return replace(record, sobol=sobol, normal_source="lanes")
