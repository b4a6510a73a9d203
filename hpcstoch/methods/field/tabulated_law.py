"""The law of a field at one point, with all that the fit needs to know of it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcstoch.gaussian.distortion.hermite import Distortion, hermite_coefficients
from hpcstoch.inputs.marginals.pointwise import Marginals
from hpcstoch.inputs.marginals.sources import empirical_marginals
from hpcstoch.methods.field.expansion import SIZES, Expansion, expand
from hpcstoch.methods.field.law_spec import LawRequest
from hpcstoch.methods.field.laws import JointLaw
from hpcstoch.methods.field.misfit import CorrelationMap
from hpcstoch.methods.field.translation import Translation
from hpcstoch.parallel.streams import Purpose, stream
from hpcstoch.parallel.team import Team

#: So many draws from a joint law stand for it in the checks. They give a probability to about 0.002.
_REFERENCE_POINTS = 1 << 16
#: The ranks share them in so many equal batches.
REFERENCE_BATCHES = 32


@dataclass(frozen=True)
class LawMap:
    """One way from Gaussian fields to the law."""

    joint: JointLaw | None  # None translates each component by its marginal
    distortion: CorrelationMap


@dataclass(frozen=True)
class TabulatedLaw:
    marginals: Marginals
    mean: np.ndarray  # (components,)
    std: np.ndarray  # (components,)
    maps: list[LawMap]  # that all give this law, but allow different correlations
    correlation: np.ndarray | None = None  # of a joint law: (components, components)
    reference: np.ndarray | None = None  # draws from a joint law: (points, components)

    @classmethod
    def of(cls, request: LawRequest, order: int | None, team: Team) -> Self:
        """``order`` is that of the series of a joint law. Collective."""
        marginals, joint_laws = request.tabulate(team)
        if not joint_laws:
            assert marginals is not None
            translation = Translation(Distortion.of(marginals.maps, team), marginals.law)
            return cls(marginals, marginals.mean, marginals.std, maps=[LawMap(None, translation)])

        expansions = [expand(joint, joint.scores, order, team) for joint in joint_laws]
        reference = _reference_draws(joint_laws[0], request.components, team)
        if marginals is None:
            marginals = empirical_marginals(reference, "map").tabulate(team)
        first = expansions[0]
        return cls(
            marginals=marginals,
            mean=first.mean,
            std=first.std,
            maps=[LawMap(joint, expansion) for joint, expansion in zip(joint_laws, expansions, strict=True)],
            correlation=first.covariance / np.outer(first.std, first.std),
            reference=reference,
        )

    def marginal_series(self, order: int | None) -> list[Expansion]:
        """That of each component by itself."""
        order = order or SIZES[1].usual_order
        marginals = self.marginals
        return [
            Expansion(
                powers=np.arange(order + 1)[:, None],
                coefficients=np.append(mean, std * hermite_coefficients(marginals.maps, law, order))[:, None],
                covariance=np.array([[std**2]]),
            )
            for law, mean, std in zip(marginals.law, marginals.mean, marginals.std, strict=True)
        ]


def _reference_draws(joint: JointLaw, components: int, team: Team) -> np.ndarray:
    """Collective."""
    batch = _REFERENCE_POINTS // REFERENCE_BATCHES

    def draw(start: int, stop: int) -> np.ndarray:
        return joint(stream(0, Purpose.CHECK, start // batch).standard_normal((joint.scores, stop - start))).T

    return team.rows(draw, np.empty((_REFERENCE_POINTS, components)), batch)
