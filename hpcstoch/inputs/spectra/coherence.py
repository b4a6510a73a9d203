"""The ``coherence`` table: points in space that share a spectrum, and how alike two of them are at each frequency."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from hpcstoch.core.spec import Positive, Spec
from hpcstoch.errors import InputError
from hpcstoch.inputs.covariance.kernels import distances
from hpcstoch.inputs.covariance.stationary import SpectralTarget
from hpcstoch.inputs.formulas.formula import parse_formula
from hpcstoch.inputs.geometry import GridSpec, Places
from hpcstoch.inputs.tables import TableSpec

#: A factor of the coherence of so many points takes 134 MB, and a model holds some dozens.
MOST_POINTS = 4096
#: The constants of the exponential coherence model of IEC 61400-1, editions 3 and 4.
_IEC_DECAY = 12.0
_IEC_LENGTH_FACTOR = 0.12
#: The keys that each model needs, and those that it may have. None is a formula.
_KEYS = {"iec": ({"speed", "length"}, {"decay"}), "davenport": ({"speed", "decay"}, set()), None: (set(), set())}
#: The wind blows along x, so a rotor lies in the plane of y and z, and a mast along z.
_AXIS_NAMES = {1: "z", 2: "yz", 3: "xyz"}
_AT_NO_DISTANCE_TOLERANCE = 1e-6

#: From frequencies in Hz and the points, (points, axes), to (*frequencies, points, points).
_Model = Callable[[np.ndarray, np.ndarray], np.ndarray]


class CoherenceSpec(Spec):
    """The cross-spectrum of two points over the spectrum of each. It is the root of the squared coherence."""

    name: Literal["iec", "davenport"] | None = None
    """`"iec"` is exp(-decay r sqrt((f / speed)^2 + (0.12 / length)^2)), and `"davenport"` is exp(-decay r f / speed),
    at the distance r and the frequency f in Hz. Give this or `formula`."""
    formula: str | None = None
    """A [formula](docs/inputs.md#formulas) of `f` in Hz, the distance `r`, its parts `dx`, `dy`, `dz` along the axes,
    and the pair's midpoint `x`, `y`, `z`. It is 1 at r = 0."""
    speed: Positive | None = None
    """The mean wind speed, for a named model."""
    length: Positive | None = None
    """The coherence scale of `"iec"`. In editions 3 and 4 of IEC 61400-1 it is 340.2 m for a hub above 60 m."""
    decay: Positive | None = None
    """How fast a named model falls with distance and frequency. `"davenport"` needs it. Default: 12 for `"iec"`."""
    grid: GridSpec | None = None
    """The points in space, up to 4,096. Their coordinates are called `z`; `y` and `z`; or `x`, `y` and `z`."""
    points: TableSpec | None = None
    """In place of `grid`: a row of coordinates for each point."""

    @model_validator(mode="after")
    def _one_model_and_one_geometry(self) -> Self:
        if (self.name is None) == (self.formula is None):
            raise ValueError("give either name (iec, davenport) or formula, of the frequency f and the distance r.")
        if (self.grid is None) == (self.points is None):
            raise ValueError('give either grid = { shape = [15, 15], spacing = 10 } or points = { file = "..." }.')
        required, optional = _KEYS[self.name]
        given = {key for key in ("speed", "length", "decay") if getattr(self, key) is not None}
        if missing := required - given:
            raise ValueError(f"the model '{self.name}' needs {' and '.join(sorted(missing))}.")
        if unused := given - required - optional:
            raise ValueError(f"{' and '.join(sorted(unused))} would have no effect on {self.name or 'a formula'}.")
        return self

    def places(self) -> "CoherentPoints":
        if self.grid is not None:
            _require_few(math.prod(self.grid.sizes))
            return CoherentPoints(self.grid.as_points(), self._model())
        assert self.points is not None
        points = Places.of_table(self.points, "coherence.points").points
        _require_few(len(points))
        return CoherentPoints(points, self._model())

    def _model(self) -> _Model:
        if self.formula is not None:
            return _of_formula(self.formula)
        decay = self.decay or _IEC_DECAY
        least_wavenumber = _IEC_LENGTH_FACTOR / self.length if self.length else 0.0

        def exponential(frequency: np.ndarray, points: np.ndarray) -> np.ndarray:
            rate = decay * np.hypot(frequency / self.speed, least_wavenumber)
            return np.exp(-rate[..., None, None] * distances(points, points))

        return exponential


class CoherentPoints:
    """The points, each of which is a component of the process, with their coherence."""

    def __init__(self, points: np.ndarray, model: _Model) -> None:
        self.points = points
        self._model = model

    @cached_property
    def coordinates(self) -> dict[str, np.ndarray]:
        return dict(zip(_AXIS_NAMES[self.points.shape[1]], self.points.T, strict=True))

    def names(self) -> tuple[str, ...]:
        """Their coordinates as text, or their numbers if that would not tell them apart."""
        names = [" ".join(f"{a}={b:g}" for a, b in zip(self.coordinates, point, strict=True)) for point in self.points]
        if len(set(names)) < len(names):
            return tuple(f"X{number}" for number in range(1, len(names) + 1))
        return tuple(names)

    def cross_spectrum(self, spectrum: SpectralTarget, count: int) -> SpectralTarget:
        """That of the first ``count`` points, each of which has the scalar ``spectrum``."""

        def function(angular: list[np.ndarray]) -> np.ndarray:
            return spectrum(angular) * self._model(np.abs(angular[0]) / (2 * np.pi), self.points[:count])

        return replace(spectrum, function=function, components=count)


def _require_few(count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(
            f"coherence: {count:,} points are more than the limit of {MOST_POINTS:,}. Use a wider spacing."
        )


def _of_formula(text: str) -> _Model:
    def model(frequency: np.ndarray, points: np.ndarray) -> np.ndarray:
        variables = {"f": frequency[..., None, None], "r": distances(points, points)}
        for name, along in zip(_AXIS_NAMES[points.shape[1]], points.T, strict=True):
            variables[f"d{name}"] = np.abs(along[:, None] - along)
            variables[name] = (along[:, None] + along) / 2
        values = parse_formula(text, list(variables), "coherence.formula").finite(**variables)
        if np.abs(np.einsum("...ii->...i", values) - 1).max() > _AT_NO_DISTANCE_TOLERANCE:
            raise InputError("coherence.formula must be 1 at the distance r = 0, for every frequency f.")
        return values

    return model
