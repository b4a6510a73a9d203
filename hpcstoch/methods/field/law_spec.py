"""The law of a field at one point, as its tables ``copula``, ``uniform`` and ``map`` ask for it."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from hpcstoch.core.spec import Positive, Spec
from hpcstoch.errors import InputError
from hpcstoch.inputs.marginals.copula_spec import CopulaSpec
from hpcstoch.inputs.marginals.pointwise import MarginalLaws, Marginals
from hpcstoch.inputs.marginals.sources import named_marginals
from hpcstoch.methods.field.expansion import SIZES
from hpcstoch.methods.field.laws import JointLaw
from hpcstoch.parallel.team import Team

_TRIAL_POINTS = 7  # at which a user's map is called once, to count its components


@dataclass(frozen=True)
class LawRequest:
    """The law at one point, before its tables are made. Without ``maps``, each component is translated by itself."""

    components: int
    marginals: MarginalLaws | None  # unknown for a user's map
    maps: tuple[JointLaw, ...] = ()  # maps with the same law, of which the fit keeps the best
    chords: MarginalLaws | None = None  # of a ball: the law of each coordinate, as a share of the room left for it

    def __post_init__(self) -> None:
        for law in self.maps:
            _require_few_scores(law.scores)

    def tabulate(self, team: Team) -> tuple[Marginals | None, list[JointLaw]]:
        """The marginals as tables, and the maps with the tables that they need. Collective."""
        marginals = None if self.marginals is None else self.marginals.tabulate(team)
        if marginals is not None and marginals.std.min() <= 0:
            raise InputError(f"marginal: component {marginals.std.argmin()} is constant. Give it a law that varies.")
        chords = None if self.chords is None else self.chords.tabulate(team)
        maps = []
        for law in self.maps:
            # The marginals of a uniform law follow from its map, and serve only to check it.
            is_uniform = law.kind in ("ball", "simplex")
            maps.append(replace(law, marginals=None if is_uniform else marginals, chords=chords))
        return marginals, maps


def _require_few_scores(count: int) -> None:
    if count not in SIZES:
        raise InputError(
            f"A joint law can have at most {max(SIZES)} components, not {count}. Give marginals alone and a "
            "correlation matrix: that way takes hundreds."
        )


def copula_request(copula: CopulaSpec, marginals: MarginalLaws) -> LawRequest:
    """The ``marginals``, joined. An Archimedean copula has two maps, unless its table chooses one."""
    count = len(marginals.law)
    copula.require_components(count)
    if copula.alpha is None:
        maps = [JointLaw(copula.name, count, parameter=copula.df or 0.0, cholesky=copula.cholesky(count))]
    else:
        transforms = [copula.transform] if copula.transform else ["radial", "conditional"]
        maps = [
            JointLaw(copula.name, count, parameter=copula.alpha, transform=transform, survival=copula.survival)
            for transform in transforms
        ]
    return LawRequest(count, marginals, tuple(maps))


class UniformSpec(Spec):
    """Uniform on a disk or ball about the origin, or on the simplex of positive components whose sum is below 1."""

    name: Literal["disk", "ball", "simplex"]
    """A disk or a ball about the origin, or the simplex of positive components whose sum is below 1. Unless
    `components` says otherwise, a ball has 3 and a simplex 2."""
    radius: Positive | None = None
    """That of the disk or ball. Default: 1."""

    def request(self, count: int | None) -> LawRequest:
        """The law of ``count`` components, if anything has given their number. A disk always has 2."""
        if self.name == "disk":
            return _ball_request(2, self.radius or 1.0)
        _require_few_scores(count or 1)
        if self.name == "ball":
            return _ball_request(count or 3, self.radius or 1.0)
        if self.radius is not None:
            raise InputError("uniform.radius: a simplex has none.")
        count = count or 2
        marginals = named_marginals("beta", {"a": 1, "b": count}, count)
        return LawRequest(count, marginals, (JointLaw("simplex", count),))


def _ball_request(count: int, radius: float) -> LawRequest:
    """Each coordinate of a point in a ball has a symmetric beta law, both by itself and given the earlier ones."""

    def symmetric_beta(exponent: ArrayLike, half_width: float) -> MarginalLaws:
        params = {"a": exponent, "b": exponent, "loc": -half_width, "scale": 2 * half_width}
        return named_marginals("beta", params, count)

    marginals = symmetric_beta((count + 1) / 2, radius)
    chords = symmetric_beta((count + 1 - np.arange(count)) / 2, 1.0)
    return LawRequest(count, marginals, (JointLaw("ball", count, parameter=radius),), chords)


class MapSpec(Spec):
    """One formula for each component, of the independent uniforms ``u[0]``, ``u[1]``, ..."""

    formulas: list[str] = Field(min_length=1, max_length=16)
    """A [formula](docs/inputs.md#formulas) for each component, of `u[0]`, `u[1]`, ..., which are independent and
    uniform from 0 to 1."""
    uniforms: int | None = Field(default=None, ge=1)
    """The number of those uniform variables, up to 6. Default: that of the formulas."""

    def request(self) -> LawRequest:
        return _map_request(JointLaw("map", self.uniforms or len(self.formulas), formulas=tuple(self.formulas)))


def function_request(function: Any, uniforms: int | None) -> LawRequest:
    """The law of a user's Python function, from (uniforms, points) to (components, points)."""
    if not callable(function):
        raise InputError("map must be a function of the uniforms, or a dict with their formulas.")
    if not isinstance(uniforms, int) or uniforms < 1:
        raise InputError("uniforms: say how many independent uniforms the function map takes.")
    return _map_request(JointLaw("map", uniforms, function=function))


def _map_request(law: JointLaw) -> LawRequest:
    request = LawRequest(components=0, marginals=None, maps=(law,))  # refuses too many uniforms before any is drawn
    trial_scores = np.linspace(-1, 1, _TRIAL_POINTS * law.scores).reshape(law.scores, _TRIAL_POINTS)
    return replace(request, components=len(law(trial_scores)))
