"""The methods, by the name that job and result files use. A method's code is imported only when it is asked for."""

from pkgutil import resolve_name

from hpcstoch.errors import InputError, did_you_mean
from hpcstoch.method.model import Model
from hpcstoch.method.spec import Job

METHODS = {
    "plom": ("plom.spec:PlomJob", "plom.model:PlomModel"),
    "optimize": ("optimize.spec:OptimizeJob", "optimize.model:OptimizeModel"),
    "maxent": ("maxent.spec:MaxentJob", "maxent.model:MaxentModel"),
    "accelerogram": ("maxent.accelerogram.spec:AccelerogramJob", "maxent.accelerogram.model:AccelerogramModel"),
    "random-matrix": ("maxent.random_matrix.spec:RandomMatrixJob", "maxent.random_matrix.model:RandomMatrixModel"),
    "positive-field": ("maxent.positive_field.spec:PositiveFieldJob", "maxent.positive_field.model:PositiveFieldModel"),
    "itam": ("itam.spec:ItamJob", "itam.model:ItamModel"),
    "field": ("field.spec:FieldJob", "field.model:FieldModel"),
}


def job_class(method: str) -> type[Job]:
    return resolve_name(f"hpcstoch.{_entry(method)[0]}")


def model_class(method: str) -> type[Model]:
    return resolve_name(f"hpcstoch.{_entry(method)[1]}")


def _entry(method: str) -> tuple[str, str]:
    if method not in METHODS:
        raise InputError(f"method: '{method}' is not a method.{did_you_mean(method, METHODS)}")
    return METHODS[method]
