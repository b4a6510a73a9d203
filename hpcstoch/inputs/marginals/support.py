"""What shifting and stretching have done to a law that had no negative values, and which keys would have spared it."""

from dataclasses import dataclass

import numpy as np

from hpcstoch.core.checks import Check
from hpcstoch.errors import Caution
from hpcstoch.inputs.marginals.by_moments import SHAPES_BY_MOMENTS
from hpcstoch.inputs.marginals.laws import Law
from hpcstoch.inputs.marginals.quantile_maps import QuantileMaps, normal_density

_SCORES = np.linspace(-6, 6, 12001)  # over which the share of negative values is summed
_NEGLIGIBLE_SHARE = 1e-8
_LEAST_CV_SHARE = 0.1  # a shift that leaves less of the coefficient of variation was hardly meant


@dataclass(frozen=True)
class MovedLaw:
    """One point's law, which is now ``shift + scale * law``."""

    law: Law
    table: QuantileMaps  # of that law alone
    shift: float
    scale: float
    own_cv: float  # before it was moved
    stretched: bool

    @property
    def mean(self) -> float:
        return float(self.shift + self.scale * self.table.mean[0])

    @property
    def negative_share(self) -> float:
        edges, polynomials = self.table.pieces(0)
        piece = np.searchsorted(edges, _SCORES, "right") - 1
        values = np.polynomial.polynomial.polyval(_SCORES - edges[piece], polynomials[piece].T, tensor=False)
        share = float(np.average(self.shift + self.scale * values < 0, weights=normal_density(_SCORES)))
        return share if share > _NEGLIGIBLE_SHARE else 0.0

    def note(self) -> str:
        """A caution, unless a mean of 0 or less shows that negative values were meant."""
        if self.stretched:
            action = "the mean and the variance asked for shift and stretch the law"
        else:
            action = "mean shifts the law and leaves its spread"
        lowest = self.shift + self.scale * self.law.lowest
        text = f"{self.law.label}: {action}, so its support now begins at {lowest:.4g}"
        if self.mean <= 0:
            return f"{text}."
        cv = self.scale * self.table.std[0] / self.mean
        if self.negative_share:
            text += f", and {100 * self.negative_share:.2g}% of its values are negative"
        elif not self.stretched:
            text += f", and its coefficient of variation is {cv:.3g}, not {self.own_cv:.3g}"
        name = self.law.family_name if self.law.family_name in SHAPES_BY_MOMENTS else "gamma"
        bounds = ", bounds = [least, most]" if name == "beta" else ""
        keys = f'name = "{name}", mean = {self.mean:.6g}, cv = {cv if self.stretched else self.own_cv:.3g}{bounds}'
        return Caution(f"{text}. To keep the support, give no params: {{ {keys} }}.")

    def findings(self) -> list[Check]:
        """A warning for the verdict, if a law with a positive mean has negative values, or has lost its spread."""
        if self.mean <= 0:
            return []
        if self.negative_share:
            return [Check("support", "warn", str(self.note()), value=self.negative_share, limit=0.0)]
        if not self.stretched and self.scale * self.table.std[0] / self.mean < _LEAST_CV_SHARE * self.own_cv:
            return [Check("support", "warn", str(self.note()))]
        return []
