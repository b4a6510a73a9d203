"""How to read a table where the file does not say."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field


class TableOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    columns: Annotated[list[str | int], Field(min_length=1)] | None = None  # names, or positions from 0
    exclude: list[str | int] = Field(default=[])
    missing: Literal["error", "drop"] = "error"
    missing_codes: list[float] | dict[str, list[float]] | None = None  # None finds codes such as 999
    header: bool | None = None
    skip_rows: int = Field(default=0, ge=0)
    skip_footer: int = Field(default=0, ge=0)
    delimiter: Annotated[str, Field(pattern=r'^([^"\r\n]|tab|space)$')] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    variable: str | None = None
    transpose: bool = False
