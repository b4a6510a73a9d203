"""The errors that users see as a message, each with its exit code."""

import difflib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

_MOST_CHOICES_LISTED = 30  # a longer list would bury the message


class HpcstochError(Exception):
    """The base of the package's errors. Its message says all there is to say, so commands print no traceback."""

    exit_code = 1


class InputError(HpcstochError, ValueError):
    """Bad input. The message names the file, key or cell, and the remedy."""

    exit_code = 2


class PointError(InputError):
    """Bad input at some points. They count from 0, unless a caller that knows better uses ``naming_points``."""

    def __init__(self, *parts: str | int) -> None:
        """``parts`` are the pieces of the message, with the index of a point wherever one is to be named."""
        super().__init__(*parts)
        self.parts = parts

    def message(self, name: Callable[[int], str]) -> str:
        return "".join(part if isinstance(part, str) else name(part) for part in self.parts)

    def __str__(self) -> str:
        return self.message("point {}".format)


@contextmanager
def naming_points(name: Callable[[int], str]) -> Iterator[None]:
    """A ``PointError`` within gives its points this ``name``."""
    try:
        yield
    except PointError as error:
        raise InputError(error.message(name)) from None


class OutOfMemory(InputError, MemoryError):
    """The work needs more memory than there is. The message says how much, and the remedy."""


class Stopped(HpcstochError):
    """A signal or the wall time stopped the run at a checkpoint, with its finished work stored."""

    exit_code = 75


class InputWarning(UserWarning):
    """The input is valid, but may not mean what its author thinks."""


class Caution(str):
    """A note on the input that the Python functions, which print no notes, issue as an ``InputWarning``."""


def nearest_word(word: str, known: Iterable[str]) -> str | None:
    """The known word that ``word`` may be a misspelling of, whatever their case."""
    by_lowercase = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lowercase, n=1)
    return by_lowercase[close[0]] if close else None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest known word, or else lists a short vocabulary."""
    choices = {name.lower(): name for name in known}.values()
    nearest = nearest_word(word, choices)
    if nearest is not None:
        return f" Did you mean '{nearest}'?"
    if 0 < len(choices) <= _MOST_CHOICES_LISTED:
        return f" Choose from: {', '.join(choices)}."
    return ""
