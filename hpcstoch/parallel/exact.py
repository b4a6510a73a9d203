"""Sums of floating-point arrays that do not depend on the order or grouping of their terms.

The binary digits of a term are cut at fixed places, 32 bits apart, and each slice is added to an integer. An element
keeps the three slices from the highest place that any of its terms reached, so at least 64 bits below its largest
term. No carry passes between slices, which makes the state a function of the set of terms alone. It holds 2**31 terms.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.jit import kernel

_SLICES = 3
_MASK = 0xFFFFFFFF


@kernel(inline="always")
def _raise_top(top: np.ndarray, slices: np.ndarray, i: int, place: int) -> None:
    shift = place - top[i]
    if shift > 0:
        for k in range(_SLICES - 1, -1, -1):
            slices[i, k] = slices[i, k - shift] if k >= shift else 0
        top[i] = place


@kernel
def _align(top: np.ndarray, slices: np.ndarray, places: np.ndarray) -> None:
    for i in range(top.size):
        _raise_top(top, slices, i, places[i])


@kernel
def _add(top: np.ndarray, slices: np.ndarray, special: np.ndarray, terms: np.ndarray) -> None:
    words = terms.view(np.int64)
    for i in range(terms.size):
        exponent = (words[i] >> 52) & 0x7FF
        if exponent == 0x7FF:
            special[i] += terms[i]
            continue
        digits = words[i] & ((1 << 52) - 1)
        if exponent > 0:
            digits |= 1 << 52
        # The term is digits * 2**(position - 1075), and its leading bit lies in slice number `place`.
        position = max(exponent, 1)
        place = (position + 52) >> 5
        _raise_top(top, slices, i, place)
        sign = -1 if words[i] < 0 else 1
        below = top[i] - place
        for k in range(below, _SLICES):
            shift = 32 * (top[i] - k) - position
            if shift >= 0:
                slices[i, k] += sign * ((digits >> shift) & _MASK)
            elif shift > -32:
                slices[i, k] += sign * ((digits & (_MASK >> -shift)) << -shift)


@dataclass
class ExactSum:
    """A running sum of arrays of one shape."""

    top: np.ndarray  # int32, the shape of the terms: the number of the highest slice
    slices: np.ndarray  # int64 (size, 3), highest first
    special: np.ndarray  # float64 (size,): the sum of the infinite and NaN terms

    @classmethod
    def zeros(cls, shape: tuple[int, ...]) -> Self:
        top = np.zeros(shape, np.int32)
        return cls(top, np.zeros((top.size, _SLICES), np.int64), np.zeros(top.size))

    @classmethod
    def joined(cls, sums: list["ExactSum"]) -> Self:
        """The elements of all ``sums`` in one vector, which takes fewer collectives to reduce."""
        return cls(*map(np.concatenate, zip(*((s.top.ravel(), s.slices, s.special) for s in sums), strict=True)))

    def split(self, shapes: list[tuple[int, ...]]) -> list["ExactSum"]:
        """Undo ``joined``."""
        cuts = np.cumsum([math.prod(shape) for shape in shapes])[:-1]
        pieces = zip(shapes, *(np.split(array, cuts) for array in (self.top, self.slices, self.special)), strict=True)
        return [ExactSum(top.reshape(shape), slices, special) for shape, top, slices, special in pieces]

    def add(self, term: ArrayLike) -> None:
        values = np.asarray(term, dtype=np.float64)
        if values.shape != self.top.shape:
            raise ValueError(f"a term of shape {values.shape} in a sum of shape {self.top.shape}")
        _add(self.top.reshape(-1), self.slices, self.special, np.require(values.ravel(), requirements=["C", "W"]))

    def align(self, top: np.ndarray) -> None:
        """Raise the highest slices to ``top``, after which the slices of two sums add as integers."""
        _align(self.top.reshape(-1), self.slices, top.reshape(-1))

    def merge(self, other: "ExactSum") -> None:
        """Take in all terms of ``other``."""
        other = ExactSum(other.top.copy(), other.slices.copy(), other.special)
        other.align(self.top)
        self.align(other.top)
        self.slices += other.slices
        with np.errstate(invalid="ignore"):
            self.special += other.special

    def value(self) -> np.ndarray:
        high, middle, low = self.slices.T
        middle = middle + (low >> 32)
        high = high + (middle >> 32)
        # Each part is exact, and they are added from the top down, so cancellation between slices costs no digits.
        scaled = (high * 2.0**64 + (middle & _MASK) * 2.0**32) + (low & _MASK)
        with np.errstate(over="ignore", invalid="ignore"):
            total = np.ldexp(scaled, 32 * (self.top.reshape(-1) - 2) - 1075) + self.special
        return total.reshape(self.top.shape)


Sums = dict[str, ExactSum]


def add_terms(sums: Sums, terms: dict[str, ArrayLike]) -> None:
    for name, term in terms.items():
        if name not in sums:
            sums[name] = ExactSum.zeros(np.shape(term))
        sums[name].add(term)


def merge_sums(sums: Sums, others: Sums) -> None:
    for name, other in others.items():
        if name not in sums:
            sums[name] = ExactSum.zeros(other.top.shape)
        sums[name].merge(other)


def values_of(sums: Sums) -> dict[str, np.ndarray]:
    return {name: total.value() for name, total in sums.items()}
