"""Requests to stop at a checkpoint: signals, and a budget of wall time."""

import math
import re
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from hpcstoch.errors import InputError

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


def parse_walltime(text: str) -> float:
    """Seconds from SLURM's forms (M, M:S, H:M:S, D-H, D-H:M, D-H:M:S) or a number with s, m, h or d."""
    text, seconds = text.strip(), 0.0
    if match := re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]*)?) *([smhd])", text):
        seconds = float(match[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86400}[match[2]]
    elif match := re.fullmatch(r"(?:([0-9]{1,9})-)?([0-9]{1,9}(?::[0-9]{1,9}){0,2}(?:\.[0-9]+)?)", text):
        parts = [float(part) for part in match[2].split(":")]
        units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
        seconds = 86400 * int(match[1] or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False))
    if seconds <= 0:
        raise InputError(f"'{text}' is not a wall time. Write it as for sbatch (1:30:00, 2-12, 90) or as 45s, 90m, 2h.")
    return seconds


class StopRequest:
    """This rank's view of whether to stop. Ranks agree on it elsewhere."""

    def __init__(self, walltime: float = math.inf) -> None:
        # The margin is for start-up before this clock, and for closing files after the stop.
        self._deadline = time.monotonic() + walltime - min(0.05 * walltime, 120.0)
        self._signal: signal.Signals | None = None
        self._signal_time = 0.0
        self.progressed = False

    def reason(self, ahead: float = 0.0) -> str | None:
        """Why to stop rather than start ``ahead`` more seconds of work, or None.

        The wall time counts only once the run has ``progressed``, so that a chain of short runs always ends.
        """
        if self._signal is not None:
            return "Ctrl-C" if self._signal == signal.SIGINT else f"signal {self._signal.name}"
        if self.progressed and time.monotonic() + ahead >= self._deadline:
            return "the wall time"
        return None

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Turn USR1, TERM and Ctrl-C into a request. MPICH takes USR1 when it starts, so enter this afterwards."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        before = {number: signal.signal(number, self._note) for number in SIGNALS}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, _frame: FrameType | None) -> None:
        if self._signal is None:
            self._signal, self._signal_time = signal.Signals(number), time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self._signal_time > 1:
            raise KeyboardInterrupt  # a second Ctrl-C, and not a launcher's echo of the first
