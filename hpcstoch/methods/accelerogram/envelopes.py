"""The envelope: how the standard deviation of the acceleration changes over time."""

from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hpcstoch.core.spec import Positive
from hpcstoch.errors import InputError
from hpcstoch.methods.accelerogram.curves import Curve, CurveSpec

# The default times, as shares of the record's duration.
_JENNINGS_RISE = 0.1
_JENNINGS_PLATEAU = 0.4
_SARAGONI_HART_RISE = 0.2


class EnvelopeSpec(CurveSpec):
    """The standard deviation of the acceleration over time, as ``scale`` times a shape whose peak is 1."""

    shape: Literal["jennings", "saragoni-hart"] | None = None
    """`"jennings"` rises as t^2, holds, and decays exponentially. `"saragoni-hart"` has one smooth peak.
    Default: `"jennings"`, or the shape that `file`, `table` or the target's `records` give."""
    rise: Positive | None = None
    """The seconds until the peak is reached. Default: 10% of the duration, or 20% for `"saragoni-hart"`."""
    plateau: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    """The seconds for which `"jennings"` holds its peak. Default: 40% of the duration."""
    end_level: float = Field(default=0.05, gt=0, lt=1)
    """The share of its peak to which `shape` has fallen at the end."""
    scale: Positive | None = None
    """The peak of the standard deviation, in m/s^2. A value that contradicts the spectrum is refused, with one that
    suits it. Default: fitted."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.is_tabulated and self.is_parametric:
            raise ValueError("give a table or a shape with its times, not both.")
        if self.shape == "saragoni-hart" and self.plateau is not None:
            raise ValueError('plateau belongs to shape = "jennings".')
        return self

    @property
    def is_tabulated(self) -> bool:
        return self.file is not None or self.table is not None

    @property
    def is_parametric(self) -> bool:
        """Whether the user named a shape or one of its times."""
        return self.shape is not None or self.rise is not None or self.plateau is not None

    @cached_property
    def curve(self) -> Curve:
        """The tabulated shape against time."""
        return self.read_curve("accelerogram.envelope")

    def parametric_shape(self, times: np.ndarray) -> np.ndarray:
        """The named shape, which falls to ``end_level`` at the last of the times."""
        if self.shape == "saragoni-hart":
            return self._saragoni_hart(times)
        return self._jennings(times)

    def _jennings(self, times: np.ndarray) -> np.ndarray:
        """A quadratic rise, a plateau and an exponential decay."""
        end = times[-1]
        rise = self.rise or _JENNINGS_RISE * end
        plateau = _JENNINGS_PLATEAU * end if self.plateau is None else self.plateau
        decay_start = rise + plateau
        _require_decay(decay_start, end)
        growth = np.minimum(1, (times / rise) ** 2)
        decay = self.end_level ** np.maximum(0, (times - decay_start) / (end - decay_start))
        return growth * decay

    def _saragoni_hart(self, times: np.ndarray) -> np.ndarray:
        """A power of the time multiplied by an exponential decay, with its peak at ``rise``."""
        end = times[-1]
        rise = self.rise or _SARAGONI_HART_RISE * end
        _require_decay(rise, end)
        power = np.log(self.end_level) / (np.log(end / rise) + 1 - end / rise)
        return (times / rise * np.exp(1 - times / rise)) ** power


def _require_decay(start: float, end: float) -> None:
    if start >= end:
        raise InputError(f"accelerogram.envelope: the decay would start at {start:g} s, after the record's {end:g} s.")
