"""Matrices that are scaled by their diagonal: each is the end of a chain of the maximum-entropy law."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcstoch.core.model import Evidence
from hpcstoch.entropy.model import ChainModel
from hpcstoch.io.layout import Axis, Layout
from hpcstoch.methods.random_matrix import kernels
from hpcstoch.methods.random_matrix.family import MatrixFamily
from hpcstoch.methods.random_matrix.target import MatrixTarget


@dataclass(frozen=True, repr=False)
class MatrixChains(ChainModel[MatrixFamily]):
    """A realization is the values of the pattern's entries, in the user's units."""

    target: MatrixTarget

    @property
    def layout(self) -> Layout:
        return Layout((Axis("entry", len(self.target.entries)),))

    def make_family(self) -> MatrixFamily:
        return MatrixFamily(self.target)

    def realize(self, position: np.ndarray) -> np.ndarray:
        return self.family.features(position)[:-2].T * self.target.entry_scale

    def features_of(self, values: np.ndarray) -> np.ndarray:
        target = self.target
        entries = target.scaled_entries(values).T
        bands = np.zeros((*target.pattern.shape, len(values)))
        bands[target.pattern] = entries
        inverse_norm = -kernels.inverse_series(bands)[:, 0, kernels.MINUS_INVERSE_SQUARE].sum(axis=0)
        return np.vstack([entries, target.multiplicities @ entries**2, inverse_norm])

    def figures(self, evidence: Evidence | None) -> dict[str, Any]:
        means = self.law.mean if evidence is None else self.sampled(evidence).mean
        entries = means[:-2]
        norm, inverse_norm = means[-2:]
        wanted = self.law.targets[:-2]
        multiplicities = self.target.multiplicities
        # E|G - M|^2 = E|G|^2 - M . (2 E[G] - M), for the wanted mean M.
        scatter = norm - multiplicities @ (wanted * (2 * entries - wanted))
        return super().figures(evidence) | {
            "dispersion": np.sqrt(scatter / (multiplicities @ wanted**2)),
            "inverse_norm": inverse_norm,
            "mean_error": np.abs(entries - wanted).max(),
        }

    def summary(self, evidence: Evidence | None) -> list[str]:
        target = self.target
        figures = self.figures(evidence)
        wanted = "not constrained" if target.inverse_norm is None else f"target {target.inverse_norm:g}"
        return [
            *super().summary(evidence),
            f"Dispersion {figures['dispersion']:.4f} (target {target.dispersion:g}), "
            f"inverse norm {figures['inverse_norm']:.5g} ({wanted}), mean off by {figures['mean_error']:.2g} at most.",
        ]
