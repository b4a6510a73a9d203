"""The two floating-point formats that users may choose between."""

from typing import Literal

Precision = Literal["double", "single"]
