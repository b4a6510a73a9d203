"""Standard normals, several times as fast as NumPy's, from loops that the compiler turns into vector code.

Each of 64 lanes runs a generator SFC64 of its own (Doty-Humphrey's, which NumPy has too), and the transform of Box and
Muller (1958) makes two normals of two of its words. The logarithm and the sine are series. No product and sum are
fused, so every processor gives the same bits. Stored models depend on every constant and on the order of all sums here.
"""

import math
from typing import Any

import numpy as np

from hpcstoch.jit import kernel

LANES = 64
_ROUND = 2 * LANES  # the normals that one round over the lanes gives
_STATE_WORDS = 4  # three that are mixed, and a counter, which guarantees a period of 2**64

_U64 = np.uint64
_MANTISSA_BITS = _U64(52)
_SPARE_BITS = _U64(12)  # of a word, after a mantissa is taken from its top
_MANTISSA = _U64(2**52 - 1)
_ONE = np.float64(1.0).view(_U64)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(_U64)
_TWO_TO_52 = np.float64(2.0**52).view(_U64)  # a whole number in its mantissa is added to it exactly
_EXPONENT_BIAS = 1023
_HALF_STEP = 2.0**-53  # puts a uniform number in the middle of its step, so that none is 0 or 1

# Taylor's coefficients in the square of the argument, highest first. Each series is right to 4e-14 on its range.
_ATANH = tuple(1 / (2 * k + 1) for k in reversed(range(8)))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(7)))
_LOG_TWO = 0.6931471805599453


class LaneGenerator(np.random.Generator):
    """A generator that goes on from ``parent``, with faster ``standard_normal``. The other laws are NumPy's."""

    def __init__(self, parent: np.random.Generator) -> None:
        super().__init__(parent.bit_generator)
        self.lanes = parent.bit_generator.random_raw(_STATE_WORDS * LANES)

    def standard_normal(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        """As NumPy's. Single precision gives the same numbers, rounded. Each call begins a new round of the lanes."""
        if out is None:
            out = np.empty(() if size is None else size, dtype)
        if not out.flags.c_contiguous:
            raise ValueError("out must be C-contiguous")
        _fill(self.lanes, out.reshape(-1))
        return out if out.ndim else out.item()


@kernel
def _fill(state: np.ndarray, out: np.ndarray) -> None:
    words = np.empty(_ROUND, np.uint64)
    normals = np.empty(_ROUND)
    for start in range(0, len(out), _ROUND):
        next_words(state, words)
        box_muller(words, normals)
        part = out[start : start + _ROUND]
        for index in range(len(part)):
            part[index] = normals[index]


@kernel
def next_words(state: np.ndarray, words: np.ndarray) -> None:
    """Two steps of each lane. Word ``w`` of a lane's state, or of its result, stands at ``w * LANES + lane``."""
    for lane in range(LANES):
        a = state[lane]
        b = state[LANES + lane]
        c = state[2 * LANES + lane]
        counter = state[3 * LANES + lane]
        for step in range(2):
            word = a + b + counter
            counter += _U64(1)
            a = b ^ (b >> _U64(11))
            b = c + (c << _U64(3))
            c = ((c << _U64(24)) | (c >> _U64(40))) + word
            words[step * LANES + lane] = word
        state[lane] = a
        state[LANES + lane] = b
        state[2 * LANES + lane] = c
        state[3 * LANES + lane] = counter


@kernel
def box_muller(words: np.ndarray, normals: np.ndarray) -> None:
    """A lane's first word gives the distance of a point from the origin, and its second the direction."""
    # Short loops let the processor overlap more lanes than one long loop would.
    for lane in range(LANES):
        normals[lane] = -2.0 * _logarithm(_uniform(words[lane]))
    for lane in range(LANES):
        # The angle covers a quarter of the circle, and the word's two lowest bits choose which.
        angle = (_uniform(words[LANES + lane]) - 0.5) * (math.pi / 2)
        normals[LANES + lane] = angle * _polynomial(_SINE, angle * angle)
    for lane in range(LANES):
        word = words[LANES + lane]
        squared_radius = normals[lane]
        across = math.sqrt(squared_radius) * normals[LANES + lane]
        along = math.sqrt(squared_radius - across * across)
        along = -along if word & _U64(1) else along
        is_turned = word & _U64(2)
        normals[lane] = across if is_turned else along
        normals[LANES + lane] = along if is_turned else across


@kernel(inline="always")
def _uniform(word: np.uint64) -> float:
    """A number between 0 and 1, from the top 52 bits."""
    return _U64((word >> _SPARE_BITS) | _ONE).view(np.float64) - (1.0 - _HALF_STEP)


@kernel(inline="always")
def _logarithm(x: float) -> float:
    """With x = m 2^e and m within a factor of sqrt(2) of 1, log x = e log 2 + 2 atanh((m - 1) / (m + 1))."""
    bits = np.float64(x).view(np.uint64) + (_ONE - _ROOT_HALF)
    exponent = _U64((bits >> _MANTISSA_BITS) | _TWO_TO_52).view(np.float64) - (2.0**52 + _EXPONENT_BIAS)
    mantissa = _U64((bits & _MANTISSA) + _ROOT_HALF).view(np.float64)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return exponent * _LOG_TWO + 2.0 * ratio * _polynomial(_ATANH, ratio * ratio)


@kernel
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total
