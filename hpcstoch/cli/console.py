"""Progress on rank 0: a bar on a terminal, sparse lines in a log."""

import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

from hpcstoch.campaign.reporter import Reporter
from hpcstoch.cli.wording import duration

_QUIET_START_SECONDS = 2.0  # a shorter run prints no progress lines
# The pause between lines is a share of the time so far, so that even a run of days leaves a short log.
_PAUSE_SHARE = 0.25
_SHORTEST_PAUSE_SECONDS = 5.0
_LONGEST_PAUSE_SECONDS = 600.0


@contextmanager
def warnings_as_notes() -> Iterator[None]:
    """Print each distinct warning once and plainly, at the end."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        Console().note(text)


@contextmanager
def reporting(rank: int) -> Iterator[Reporter]:
    """A console on rank 0, and silence on the others."""
    with closing(Console()) as console:
        yield console if rank == 0 else Reporter()


class _Phase(NamedTuple):
    name: str
    started: float
    done: int  # before it started


class Console(Reporter):
    """Prints to standard error."""

    def __init__(self) -> None:
        # A launcher hides the terminal behind a pipe, so there the bar has to be asked for.
        style = os.environ.get("HPCSTOCH_PROGRESS")
        self._terminal = style == "bar" or (style != "lines" and sys.stderr.isatty())
        self._bar: Any = None
        self._started = time.monotonic()
        self._quiet_until = self._started + _QUIET_START_SECONDS
        self._phase: _Phase | None = None

    def note(self, text: str) -> None:
        self.close()
        print(f"note: {text}", file=sys.stderr, flush=True)

    def fitting(self, text: str) -> None:
        if self._terminal:
            if self._bar is None:
                self._open_bar(bar_format="fit [{elapsed}] {desc}")
            self._bar.set_description_str(text, refresh=False)
            self._bar.update()
        else:
            self._line(f"fit: {text}")

    def sampling(self, done: int, total: int) -> None:
        self._count("sampling", "samples", done, total)

    def calling(self, done: int, total: int) -> None:
        self._count("quantity", "calls", done, total)

    def copying(self, done: int, total: int) -> None:
        self._count("copying", "samples", done, total)

    def verifying(self, done: int, total: int) -> None:
        self._count("verifying", "samples", done, total)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _count(self, name: str, unit: str, done: int, total: int) -> None:
        if self._phase is None or self._phase.name != name:
            self.close()
            self._phase = _Phase(name, time.monotonic(), done)
        if self._terminal:
            if self._bar is None:
                self._open_bar(total=total, initial=done, desc=name, unit=f" {unit}", unit_scale=True)
            self._bar.update(done - self._bar.n)
        elif self._phase.done < done < total:
            seconds_each = (time.monotonic() - self._phase.started) / (done - self._phase.done)
            left = duration(seconds_each * (total - done))
            self._line(f"{name}: {done:,} of {total:,} ({100 * done // total}%), about {left} left")

    def _open_bar(self, **options: Any) -> None:
        from tqdm import tqdm

        self._bar = tqdm(leave=False, miniters=0, file=sys.stderr, **options)

    def _line(self, text: str) -> None:
        """Print unless the last line is recent."""
        now = time.monotonic()
        if now >= self._quiet_until:
            elapsed = now - self._started
            print(f"[{duration(elapsed)}] {text}", file=sys.stderr, flush=True)
            pause = min(max(_SHORTEST_PAUSE_SECONDS, _PAUSE_SHARE * elapsed), _LONGEST_PAUSE_SECONDS)
            self._quiet_until = now + pause
