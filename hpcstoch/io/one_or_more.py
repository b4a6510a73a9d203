"""Keys that take a list, for which a single item may stand."""

from numbers import Real

from pydantic import BeforeValidator


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | Real) else value


#: As in ``Annotated[list[float], ONE_OR_MORE]``.
ONE_OR_MORE = BeforeValidator(_as_list)
