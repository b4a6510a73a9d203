"""Fit many processes from their cross-spectrum, without ever holding that matrix at all frequencies or lags."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hpcstoch.core.checks import Check
from hpcstoch.core.context import FitContext
from hpcstoch.errors import InputError
from hpcstoch.gaussian.coherent.knots import TOLERANCE, KnotSearch, find_knots
from hpcstoch.gaussian.coherent.sampler import CoherentSampler, KnotFactors
from hpcstoch.gaussian.fft.embedding import Embedding, Padding, embed
from hpcstoch.gaussian.fft.slabs import Slabs
from hpcstoch.gaussian.fft.torus import Torus
from hpcstoch.inputs.covariance.stationary import SpectralTarget
from hpcstoch.methods.field.check_plan import CHECKED_COMPONENTS
from hpcstoch.methods.field.fitted import Fitted, measure
from hpcstoch.methods.field.translation import Translation
from hpcstoch.parallel.partition import tiles
from hpcstoch.parallel.team import Team

#: A spectrum below this share of its peak is the rounding of its FFT.
_SPECTRUM_FLOOR = 1e-13
#: What stands for frequency zero, in frequency steps. Wave spectra have a 0 / 0 there.
_NEARLY_ZERO = 1e-9
#: By so much, beside its largest entry, a spectral matrix may differ from its conjugate transpose.
_SYMMETRY_TOLERANCE = 1e-9
#: The error of a coherence above which users are warned.
_COHERENCE_LIMIT = 0.01
_COMPONENTS_PER_STEP = 32
#: Each step of padding costs as much as all the components, so more may wrap around than usual: still too little for
#: the check of resolution to warn.
_PADDING = Padding(resolved_tail=0.005, may_be_compact=False)


@dataclass(frozen=True)
class CrossSpectrum:
    """The spectral matrix of a process, of which the block of the first few components can be had by itself."""

    components: int
    leading: Callable[[int], SpectralTarget]

    @property
    def checked(self) -> SpectralTarget:
        """The block of the components whose correlations are measured and checked."""
        return self.leading(min(self.components, CHECKED_COMPONENTS))

    def first_embedded(self, shape: tuple[int, ...], periodic: tuple[int, ...], team: Team) -> Embedding:
        """The first component's correlation, on the torus that serves all. Collective."""
        return embed(self.leading(1), shape, 1, team, periodic=periodic, padding=_PADDING)


@dataclass(frozen=True)
class CoherentFit:
    """``fitted``, ``embedding`` and ``translation`` describe the checked components. The variances are those of all."""

    fitted: Fitted
    embedding: Embedding
    translation: Translation
    finding: Check


def fit_by_coherence(
    spectrum: CrossSpectrum,
    translation: Translation,
    *,
    shape: tuple[int, ...],
    periodic: tuple[int, ...],
    context: FitContext,
) -> CoherentFit:
    """Collective. The first component's spectrum is taken at every frequency, and the matrix over it at knots."""
    team = context.team
    first = spectrum.first_embedded(shape, periodic, team)
    torus = first.torus
    first_power = torus.spectrum(first.slabs.lags.whole(first.correlation)[:, 0, 0]).real
    first_power = np.maximum(first_power, _SPECTRUM_FLOOR * first_power.max())
    matrix_at = partial(
        _relative_matrix, spectrum.leading(spectrum.components), torus, first_power * first.variances[0]
    )
    search = find_knots(matrix_at, len(first_power), context)

    context.progress("finding the Gaussian spectra")
    diagonals = search.found.diagonals()
    weights = torus.frequency_weights()
    variances = (weights * first_power) @ diagonals
    if variances.min() <= 0:
        raise InputError(f"spectrum gives component {variances.argmin()} no variance. A variance must be positive.")
    power = _gaussian_power(first_power, diagonals, translation, torus)
    gaussian_variances = weights @ (power * diagonals)
    sampler = CoherentSampler(shape, torus, np.sqrt(power), search.found.scaled(1 / np.sqrt(gaussian_variances)))

    context.progress("measuring the fit")
    embedding = replace(_embed_block(spectrum.checked, first, shape, team), variances=variances * first.variances[0])
    count = embedding.correlation.shape[-1]
    context.progress(f"measuring the correlations of the first {count} components")
    checked = Translation(translation.pairs, translation.laws[:count])
    gaussian = _leading_correlation(sampler.mixing, sampler.amplitudes[:, :count], embedding.torus, count)
    fitted = measure(lambda: sampler, checked, embedding.slabs.lags.part(gaussian), embedding, shape)
    return CoherentFit(fitted, embedding, checked, _check_coherence(search))


def _relative_matrix(spectrum: SpectralTarget, torus: Torus, first_power: np.ndarray, frequency: int) -> np.ndarray:
    """The spectral matrix with its aliases, over the first component's, at frequency number ``frequency``.

    The nearest alias on each side is added as it is, and all the others in the shape that the next one has.
    """
    period = 2 * np.pi / torus.spacing[0]
    angular = period * (max(frequency, _NEARLY_ZERO) / torus.points + np.array([0, -1, 1, 2]))
    *near, far = spectrum([angular])
    matrix = np.sum(near, axis=0)
    whole = max(first_power[frequency] / period, matrix[0, 0].real)
    if far[0, 0].real > 0:
        matrix += far.real * ((whole - matrix[0, 0].real) / far[0, 0].real)
    gaps = np.abs(matrix - matrix.conj().T)
    if gaps.max() > _SYMMETRY_TOLERANCE * np.abs(matrix).max():
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        raise InputError(
            f"spectrum: every stationary process has S_ij = conj(S_ji), but at the angular frequency {angular[0]:.6g} "
            f"the two sides differ for i = {i}, j = {j}. Is an abs() missing?"
        )
    return matrix / whole


def _gaussian_power(
    first_power: np.ndarray, diagonals: np.ndarray, translation: Translation, torus: Torus
) -> np.ndarray:
    """(frequencies, 1 or components): what multiplies ``diagonals`` so that each mapped process has its spectrum."""
    laws = translation.laws
    proportional = diagonals * (diagonals[:, 0].sum() / diagonals.sum(axis=0))
    is_alike = (laws == laws[0]).all() and np.allclose(proportional, diagonals[:, :1], rtol=2 * TOLERANCE, atol=0)
    power = np.empty((len(diagonals), 1 if is_alike else len(laws)))
    for start, stop in tiles(0, power.shape[1], _COMPONENTS_PER_STEP):
        for component, covariance in enumerate(
            torus.correlation(first_power[:, None] * diagonals[:, start:stop]).T, start
        ):
            law = laws[component]
            gaussian = translation.pairs.inverse((covariance / covariance[0]).clip(-1, 1), law, law)
            power[:, component] = np.maximum(torus.spectrum(gaussian).real, 0)
    divisor = diagonals[:, : power.shape[1]]
    return power / np.maximum(divisor, _SPECTRUM_FLOOR * divisor.max(axis=0))


def _embed_block(block: SpectralTarget, first: Embedding, shape: tuple[int, ...], team: Team) -> Embedding:
    """``block`` at the frequencies of the first component's torus. It owes nothing to the knots."""
    torus = replace(first.torus, mirrored=first.torus.mirrored and block.is_mirrored(shape))
    slabs = Slabs(torus, block.components**2, team)
    return replace(Embedding.of(block, slabs, first.periodic), decayed=first.decayed)


def _leading_correlation(mixing: KnotFactors, amplitudes: np.ndarray, torus: Torus, count: int) -> np.ndarray:
    factors = mixing.leading_factors(count) * amplitudes[:, :, None]
    spectrum = factors @ factors.conj().swapaxes(1, 2)
    return torus.correlation(spectrum.real if torus.mirrored else spectrum)


def _check_coherence(search: KnotSearch) -> Check:
    error = max(search.error, search.negative)
    message = (
        f"The coherence of all pairs of Gaussian processes is within {error:.2g} of the target's, as tested between "
        f"the {len(search.found.knots)} frequencies at which it is factored."
    )
    if error <= _COHERENCE_LIMIT:
        return Check("coherence_fit", "pass", message, value=error, limit=_COHERENCE_LIMIT)
    if search.negative > search.error:
        cause = "The target is not positive semi-definite at some frequencies, so no process has it. Check its formula."
    else:
        cause = "It changes with the frequency faster than 2 GB of factors can follow. Use fewer points or steps."
    return Check("coherence_fit", "warn", f"{message} {cause}", value=error, limit=_COHERENCE_LIMIT)
