"""The key ``value_units``, with which a job says what its values are measured in."""

from typing import Annotated

from pydantic import Field

from hpcstoch.errors import InputError

#: One unit for all components, or one for each.
ValueUnits = str | Annotated[list[str], Field(min_length=1)] | None


def units_of_components(stated: ValueUnits, components: int) -> tuple[str, ...]:
    """One for each component, or none if the job states none."""
    if not stated:
        return ()
    if isinstance(stated, str):
        return (stated,) * components
    if len(stated) != components:
        raise InputError(
            f"value_units lists {len(stated)}, and the number of components is {components}. Give one unit for all, "
            "or name the `components` and list a unit for each."
        )
    return tuple(stated)
