"""The ``marginal`` table of a job file, and the same from Python."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from hpcstoch.core.spec import Spec
from hpcstoch.core.validation import validate_arguments
from hpcstoch.errors import InputError
from hpcstoch.inputs.formulas.formula import parse_formula
from hpcstoch.inputs.marginals.by_moments import SHAPES_BY_MOMENTS
from hpcstoch.inputs.marginals.families import SCIPY_NAMES
from hpcstoch.inputs.marginals.per_point import per_point
from hpcstoch.inputs.marginals.pointwise import MarginalLaws
from hpcstoch.inputs.marginals.sources import marginals_from, named_marginals
from hpcstoch.inputs.tables import TableSpec

#: The coordinates of the points, by the names that a formula may use. Without any there is one point.
Coordinates = Mapping[str, np.ndarray]

_END_TOLERANCE = 1e-9  # of its range: by so much a table may fall short of the first or last point, through rounding


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _validate_varying(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, dict | TableSpec):
        return TableSpec.model_validate(value, context=info.context)
    if isinstance(value, str):
        return value
    if _is_number(value):
        return float(value)
    if isinstance(value, list) and all(map(_is_number, value)):
        return [float(item) for item in value]
    raise ValueError('give a number, a list of them, a formula in quotes, or a table such as { file = "values.csv" }.')


def _serialize_varying(value: Any) -> Any:
    return value.model_dump() if isinstance(value, TableSpec) else value


#: A number, a formula of the coordinates, or a list or file with a value for each point.
Varying = Annotated[
    float | str | list[float] | TableSpec, PlainValidator(_validate_varying), PlainSerializer(_serialize_varying)
]


def _point_count(coordinates: Coordinates) -> int:
    return max(map(len, coordinates.values()), default=1)


def values_at(value: Varying, coordinates: Coordinates, key: str) -> np.ndarray | float:
    """A ``Varying`` at the points: one number for all, or an array with one for each."""
    if isinstance(value, str):
        return parse_formula(value, list(coordinates), key=key)(**coordinates)
    if isinstance(value, TableSpec):
        return _file_values_at(value, coordinates, key)
    if isinstance(value, list):
        count = _point_count(coordinates)
        if len(value) != count:
            raise InputError(
                f"{key} has {len(value)} numbers. Give one number, a formula in quotes, or a list with one for each "
                f"of the {count} point(s)."
            )
        return np.array(value)
    return value


def _file_values_at(spec: TableSpec, coordinates: Coordinates, key: str) -> np.ndarray:
    """One column with a row for each point. Along ``t`` it may be two, t and the value, joined by straight lines."""
    table = spec.read_matrix()
    count = _point_count(coordinates)
    if table.shape == (count, 1):
        return table[:, 0]
    if table.shape[1] != 2 or "t" not in coordinates:
        alternative = ", or two: t and the value" if "t" in coordinates else ""
        raise InputError(
            f"{key}: {spec.file.name} has {len(table)} rows and {table.shape[1]} columns. Give one column with "
            f"{count} rows, chosen by `columns` if need be{alternative}."
        )
    t = coordinates["t"]
    knots, values = table.T
    slack = _END_TOLERANCE * np.ptp(knots)
    if (np.diff(knots) <= 0).any() or t.min() < knots[0] - slack or t.max() > knots[-1] + slack:
        raise InputError(f"{key}: the first column of {spec.file.name} must rise and span {t.min():g} to {t.max():g}.")
    return np.interp(t, knots, values)


class MarginalSpec(Spec):
    """The [law](docs/inputs.md#marginals) at one point. Give `name` or `data`. Formulas are of the coordinates."""

    name: str | None = None
    """A distribution of scipy.stats, continuous or discrete. `normal`, `lognormal`, `weibull`, `gumbel` and `student`
    stand for `norm`, `lognorm`, `weibull_min`, `gumbel_r` and `t`."""
    params: dict[str, Varying] = Field(default_factory=dict)
    """The parameters of `name`, as SciPy calls them: `{ s = 0.3, scale = 50 }`."""
    data: TableSpec | None = None
    """Observations, in one column or, for `itam`, in one column for each point."""
    mean: Varying | None = None
    """The mean of the values, zeros included. With `std` or `cv`, it chooses the member of `lognorm`, `gamma`,
    `weibull_min` or `beta` whose shape is not in `params`. Any other law is shifted to it. Default: the law's own."""
    std: Varying | None = None
    """The standard deviation of the values, zeros included. A law that is not chosen by its moments is stretched to it.
    Default: the law's own."""
    cv: Varying | None = None
    """In place of `std`: the coefficient of variation, which is the standard deviation over the mean."""
    bounds: Annotated[list[Varying], Field(min_length=2, max_length=2)] | None = None
    """The lower and the upper end of a `beta`. Default: `[0, 1]`."""
    zeros: Varying | None = None
    """The share of exact zeros, up to 0.9999. The other values follow the named law, which must have no negative
    ones."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.name is None) == (self.data is None):
            raise ValueError('give either name, a scipy.stats distribution, or data = { file = "..." }.')
        if self.params and self.name is None:
            raise ValueError("params belong to a named distribution: remove them, or give name in place of data.")
        if self.zeros is not None and self.name is None:
            raise ValueError("data keep their own share of zeros: remove zeros, or give name in place of data.")
        return self

    @model_validator(mode="after")
    def _nothing_set_twice(self) -> Self:
        if self.std is not None and self.cv is not None:
            raise ValueError("give std or cv, not both.")
        if self.bounds is not None and (self.name != "beta" or self.params.keys() & {"loc", "scale"}):
            raise ValueError('bounds belong to name = "beta", in place of params.loc and params.scale.')
        shapes = " and ".join(name for name in self._shapes_by_moments if name in self.params)
        if shapes and (self.cv is not None or (self.bounds and (self.mean, self.std) != (None, None))):
            raise ValueError(f"mean with std or cv sets the shape of {self.name}: remove {shapes} from params.")
        if self._scales_to_mean and (self.std, self.cv) != (None, None):
            raise ValueError(
                f"stretching would move the zeros. With zeros, std and cv are for {', '.join(SHAPES_BY_MOMENTS)}, "
                "without their shape in params."
            )
        return self

    @property
    def _shapes_by_moments(self) -> tuple[str, ...]:
        name = self.name or ""
        return SHAPES_BY_MOMENTS.get(SCIPY_NAMES.get(name.lower(), name), ())

    @property
    def _scales_to_mean(self) -> bool:
        """Whether the law has zeros and a given shape, which leaves only its scale to choose."""
        is_by_moments = self._shapes_by_moments and not self.params.keys() & self._shapes_by_moments
        return self.zeros is not None and not is_by_moments

    def laws(self, coordinates: Coordinates | None = None, key: str = "marginal") -> MarginalLaws:
        """The marginals at the points whose ``coordinates`` formulas may use by name, or else one marginal."""
        coordinates = coordinates or {}
        laws = self._own_laws(coordinates, key)
        if self.zeros is not None:
            laws = laws.with_zeros(values_at(self.zeros, coordinates, f"{key}.zeros"), key)
        stated = {"mean": self.mean, "std": self.std, "cv": self.cv}
        moments = {
            name: values_at(value, coordinates, f"{key}.{name}") for name, value in stated.items() if value is not None
        }
        if self._scales_to_mean:
            return _scaled(laws, moments.get("mean"), key)
        return laws.with_moments(**moments, key=key)

    def _own_laws(self, coordinates: Coordinates, key: str) -> MarginalLaws:
        count = _point_count(coordinates)
        if self.data is not None:
            return marginals_from(self.data.read(allow_gaps=True).values, count, f"{key}.data")
        params = {name: values_at(value, coordinates, f"{key}.params.{name}") for name, value in self.params.items()}
        if self.bounds is not None:
            lower, upper = (values_at(bound, coordinates, f"{key}.bounds") for bound in self.bounds)
            if not np.all(lower < upper):
                raise InputError(f"{key}.bounds: give the lower bound, and then a greater upper one.")
            params |= {"loc": lower, "scale": upper - lower}
        return named_marginals(str(self.name), params, count, key)


def _scaled(laws: MarginalLaws, mean: np.ndarray | float | None, key: str) -> MarginalLaws:
    """Multiplied so as to have ``mean``, and with their moments stated, so that no covariance stretches them."""
    own = laws.tabulate()
    factor = 1.0 if mean is None else per_point(mean, len(own), f"{key}.mean", least=0.0) / own.mean
    scaled = replace(laws, shift=factor * laws.shift, scale=factor * laws.scale)
    return scaled.with_moments(factor * own.mean, factor * own.std)


def is_list_of_laws(marginal: Any) -> bool:
    """Whether a Python argument lists distributions or tables, as against observations."""
    if not isinstance(marginal, list | tuple):
        return False
    return any(hasattr(item, "cdf") or isinstance(item, Mapping) for item in marginal)


def laws_of_argument(marginal: Any, count: int) -> MarginalLaws:
    """``count`` marginals from what ``marginals_from`` takes, or from a list in which some laws are dicts."""
    if not is_list_of_laws(marginal) or not any(isinstance(item, Mapping) for item in marginal):
        return marginals_from(marginal, count)
    if len(marginal) != count:
        raise InputError(f"marginal lists {len(marginal)} laws. Give one law without a list, or a list of {count}.")
    laws = []
    for index, item in enumerate(marginal):
        key = f"marginal[{index}]"
        if isinstance(item, Mapping):
            laws.append(validate_arguments(MarginalSpec, item, key).laws(key=key))
        else:
            laws.append(marginals_from(item, 1, key))
    return MarginalLaws.joined(laws)
