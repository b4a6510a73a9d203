"""Progress and summaries on rank 0: a bar on a terminal, sparse lines in a log."""

import os
import shutil
import sys
import textwrap
import time
from typing import TYPE_CHECKING, Any

from hpcstoch.campaign.reporter import Reporter

if TYPE_CHECKING:
    from hpcstoch.campaign.result import Result

_MARKS = {"pass": "ok", "warn": "warn", "fail": "FAIL", "skip": "skip"}


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


class Console(Reporter):
    def __init__(self) -> None:
        # A launcher hides the terminal behind a pipe, so there the bar has to be asked for.
        style = os.environ.get("HPCSTOCH_PROGRESS")
        self._terminal = style == "bar" or (style != "lines" and sys.stderr.isatty())
        self._bar: Any = None
        self._started = time.monotonic()
        self._quiet_until = self._started + 2
        self._sampling_since: tuple[float, int] | None = None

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
        if self._sampling_since is None:
            self.close()
            self._sampling_since = time.monotonic(), done
        if self._terminal:
            if self._bar is None:
                self._open_bar(total=total, initial=done, desc="sampling", unit=" samples", unit_scale=True)
            self._bar.update(done - self._bar.n)
            return
        since, before = self._sampling_since
        if before < done < total:
            left = duration((time.monotonic() - since) * (total - done) / (done - before))
            self._line(f"sampling: {done:,} of {total:,} ({100 * done // total}%), about {left} left")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _open_bar(self, **options: Any) -> None:
        from tqdm import tqdm

        self._bar = tqdm(leave=False, miniters=0, file=sys.stderr, **options)

    def _line(self, text: str) -> None:
        """Print unless the last line is recent. The pause grows with the run, from 5 s to 10 min."""
        now = time.monotonic()
        if now >= self._quiet_until:
            print(f"[{duration(now - self._started)}] {text}", file=sys.stderr, flush=True)
            self._quiet_until = now + min(max(5.0, 0.25 * (now - self._started)), 600.0)


def print_summary(result: "Result") -> int:
    """Print a result's figures, checks and verdict, and return the exit code that they stand for."""
    record, width = result.record, min(shutil.get_terminal_size((120, 0)).columns, 120)
    if result.complete:
        shape = " x ".join(map(str, result.shape))
        origin = f" from realization {result.first:,} on" if result.first else ""
        held = f"{result.count:,} samples of {shape} values{origin}" if result.count else "the model, no samples"
    else:
        held = f"unfinished in {'sampling' if result.fitted else 'the fit'}"
    print(f"{result.path}: {result.method}, seed {result.seed}, {held}")
    lines = [*result.summary, *_quantity_lines(result)]
    if record.timings:
        times = ", ".join(f"{phase} {duration(seconds)}" for phase, seconds in record.timings.items())
        lines.append(f"Time: {times}, on {record.ranks} rank{'s' * (record.ranks > 1)}.")
    if not result.self_contained:
        lines.append(f"The samples are in {result.folder.name}: keep it beside the file, or use `hpcstoch pack`.")
    for line in lines:
        print(f"  {line}")
    names = max((len(check.name) for check in result.checks), default=0)
    for check in result.checks:
        lead = f"  {_MARKS[check.status]:4}  {check.name:{names}}  "
        print(
            textwrap.fill(
                check.message, max(width, len(lead) + 40), initial_indent=lead, subsequent_indent=" " * len(lead)
            )
        )
    print(result.verdict, flush=True)
    return 0 if result.ok else 3


def _quantity_lines(result: "Result") -> list[str]:
    quantity = result.quantity
    if quantity is None:
        return []
    means, errors = quantity["mean"].reshape(-1), quantity["standard_error"].reshape(-1)
    quantiles = quantity["quantiles"].reshape(-1, len(means))
    lines = []
    for index in range(min(len(means), 6)):
        levels = ", ".join(
            f"{100 * p:g}%: {q:.5g}" for p, q in zip(quantity["levels"], quantiles[:, index], strict=True)
        )
        name = f"Quantity[{index}]" if len(means) > 1 else "Quantity"
        lines.append(f"{name}: mean {means[index]:.6g} +- {errors[index]:.2g}; quantiles {levels}")
    return lines + ["The other components are in /quantity."] * (len(means) > 6)
