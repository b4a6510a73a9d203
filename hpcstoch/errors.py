"""The errors that users see as a message, each with its exit code."""

import difflib
from collections.abc import Iterable


class HpcstochError(Exception):
    """A failure whose message says all there is to say: it is printed without a traceback."""

    exit_code = 1


class InputError(HpcstochError, ValueError):
    """Bad input. The message names the file, key or cell, and the mend."""

    exit_code = 2


class Stopped(HpcstochError):
    """The run stopped on request, with its finished work stored."""

    exit_code = 75


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest known word, or else lists a short vocabulary."""
    by_lowercase = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lowercase, n=1)
    if close:
        return f" Did you mean '{by_lowercase[close[0]]}'?"
    if 0 < len(by_lowercase) <= 30:
        return f" Choose from: {', '.join(by_lowercase.values())}."
    return ""
