"""What the tables ``correlation``, ``covariance`` and ``spectrum`` share."""

import math
from collections.abc import Collection, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import field_validator, model_validator

from hpcstoch.core.spec import Finite, InputFile
from hpcstoch.errors import InputError, did_you_mean
from hpcstoch.inputs.covariance.matrix_functions import Formulas
from hpcstoch.inputs.covariance.pairwise import PRINTING_ERROR
from hpcstoch.inputs.tables import TableSpec


class ModelKeys(NamedTuple):
    """The keys of a named kernel or spectrum."""

    required: Collection[str]
    optional: Collection[str]


class MomentsSpec(TableSpec):
    """Second moments as a formula, a named model or a file."""

    models: ClassVar[Mapping[str, ModelKeys]]
    sources: ClassVar[tuple[str, ...]] = ("formula", "file", "name")  # the keys of which exactly one is given

    # Each table declares these three again, to say what they mean there.
    file: InputFile | None = None  # type: ignore[assignment]
    formula: Formulas | None = None
    name: str | None = None
    cross: Finite | list[list[Finite]] | None = None
    """For several components, their correlation at one point: a matrix, or one number for all pairs. It multiplies a
    scalar target. Default: 0, or for `field` that of the joint law."""

    @field_validator("name")
    @classmethod
    def _known_name(cls, name: str | None) -> str | None:
        if name is not None and name not in cls.models:
            raise ValueError(f"there is no model '{name}'.{did_you_mean(name, cls.models)}")
        return name

    @model_validator(mode="after")
    def _one_source_with_its_keys(self) -> Self:
        if len(self._values_of(self.sources)) != 1:
            raise ValueError(f"give exactly one of {', '.join(self.sources[:-1])} and name ({', '.join(self.models)}).")
        own = self._own_keys()
        keys_of_any_model = {key for model in self.models.values() for key in (*model.required, *model.optional)}
        given = set(self._values_of(keys_of_any_model))
        if missing := set(own.required) - given:
            raise ValueError(f"the model '{self.name}' needs {' and '.join(sorted(missing))}.")
        if unused := given - {*own.required, *own.optional}:
            source = self.name or f"a {next(iter(self._values_of(self.sources)))}"
            raise ValueError(f"{' and '.join(sorted(unused))} would have no effect on {source}.")
        return self

    def _own_keys(self) -> ModelKeys:
        return self.models[self.name] if self.name else ModelKeys(required=(), optional=())

    def _values_of(self, keys: Collection[str]) -> dict[str, Any]:
        """Those of the ``keys`` that are given, with their values."""
        values = {key: getattr(self, key, None) for key in keys}
        return {key: value for key, value in values.items() if value is not None}

    def _require_one_component(self, key: str) -> None:
        if self.cross is not None or isinstance(self.formula, list):
            raise InputError(
                f"{key}: cross and matrices of formulas describe several components. Use the method field."
            )

    def _read_curves(self, key: str, may_be_complex: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The file's first column, and its other columns as (rows, components, components)."""
        assert self.file is not None
        table = self.read_matrix()
        arguments = table[:, 0]
        columns = table[:, 1:]
        if may_be_complex and _is_square(columns.shape[1] / 2):
            real, imaginary = np.hsplit(columns, 2)
            columns = real + 1j * imaginary
        if not _is_square(columns.shape[1]):
            raise InputError(
                f"{key}: {self.file.name} has {table.shape[1]} columns. Give the lag or frequency, then 1 column for a "
                "scalar or n * n for a matrix, row by row. A spectrum's imaginary parts may follow in n * n more."
            )
        if len(arguments) < 2 or arguments[0] < 0 or (np.diff(arguments) <= 0).any():
            raise InputError(
                f"{key}: {self.file.name} needs 2 rows or more, and a first column that rises from 0 or above."
            )
        components = math.isqrt(columns.shape[1])
        return arguments, columns.reshape(len(table), components, components)


def _is_square(number: float) -> bool:
    return number > 0 and math.sqrt(number).is_integer()


def correlation_matrix(value: Any, count: int, key: str) -> np.ndarray:
    """The correlation of ``count`` components, from the matrix itself or from one number for all pairs."""
    try:
        matrix = np.array(value, dtype=float)
    except ValueError:  # rows of unequal length
        matrix = np.empty(0)
    if matrix.ndim == 0:
        matrix = np.where(np.eye(count), 1.0, matrix)
    if matrix.shape != (count, count) or not np.allclose(matrix, matrix.T) or not np.allclose(np.diag(matrix), 1):
        raise InputError(
            f"{key} must be one number, or a symmetric {count} x {count} matrix with ones on its diagonal."
        )
    largest = matrix.flat[np.abs(matrix).argmax()]
    if abs(largest) > 1 + PRINTING_ERROR:
        raise InputError(f"{key} holds {largest:g}. Give correlations, from -1 to 1.")
    return matrix
