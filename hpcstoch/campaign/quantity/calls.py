"""The calls of one rank: it hands rows to its worker, watches the clock, and journals each value and failure."""

import math
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from hpcstoch.campaign.quantity.forms import Form
from hpcstoch.campaign.quantity.ledger import Ledger, Values, encoded_failure, misfit
from hpcstoch.campaign.quantity.messages import BOARD_VALUES, DONE, HALT, STARTED, Batch, Failure, Ready, Task, Value
from hpcstoch.campaign.quantity.process import WorkerProcess
from hpcstoch.campaign.record import Record
from hpcstoch.errors import HpcstochError, InputError, Stopped
from hpcstoch.io.layout import Layout
from hpcstoch.io.store.journal import Journal
from hpcstoch.parallel.environment import users_environment
from hpcstoch.parallel.stop import StopRequest

#: The longest that a rank leaves its worker unwatched, and so the most work of quick calls that a kill loses.
WATCH_SECONDS = 0.02
# A scheduler signals a job's processes one after another. So long we wait for our turn before we blame the call.
_SIGNAL_SECONDS = 1.0
_LONGEST_CAUSE = 2000  # characters


class Caller:
    """No method waits for a call: ``advance`` has to be called until the rank is no longer ``busy``."""

    def __init__(self, task: Task, stop: StopRequest) -> None:
        self.task = task
        self.form: Form | None = None  # of the last value
        self.finished = 0  # calls, with a value or a failure
        self.left = range(0)  # the realizations of the last ``submit`` that are not finished
        self.note = ""  # what the user should know of the loaded code
        self._stop = stop
        self._worker: WorkerProcess | None = WorkerProcess(task)
        self._is_ready = False
        self._was_ever_ready = False
        self._knows_layout = False
        self._journals: dict[str, Journal] = {}
        self._rows = np.empty(0)  # of ``left``
        self._halted = False
        self._batch: Batch | None = None  # that the worker has
        self._failed_attempts = 0  # at the first of ``left``
        self._suspect: Failure | None = None  # a failure that may yet turn out to be a stop
        self._suspect_until = 0.0

    @classmethod
    def of(cls, record: Record, folder: Path, stop: StopRequest) -> "Caller":
        """Start to load the quantity of ``record``. A command will run below ``folder``."""
        task = Task(record.job["quantity"], record.seed, record.title, folder.absolute(), users_environment())
        return cls(task, stop)

    def wait_until_ready(self) -> None:
        """Raise if the user's code cannot be loaded."""
        started = time.monotonic()
        while not self._is_ready:
            self.advance(WATCH_SECONDS)
            if reason := self._stop.reason(waited=time.monotonic() - started):
                raise Stopped(f"stopped by {reason} while {self.task.name} was being loaded")

    def open(self, ledger: Ledger, rank: int, layout: Layout, form: Form | None, *, is_rerun: bool) -> None:
        """Prepare for the first ``submit``. ``form`` is that of the values which earlier runs have stored.

        A rerun keeps that form, so that a changed solver cannot outvote the values that are finished.
        """
        self._journals = {kind: ledger.journal(kind, rank) for kind in ("values", "failures")}
        self._layout = layout
        self.form = form
        self._keeps_form = is_rerun and form is not None

    @property
    def busy(self) -> bool:
        if self._batch or self._suspect:
            return True
        return bool(self.left) and (not self._halted or self._failed_attempts > 0)

    def submit(self, first: int, rows: np.ndarray) -> None:
        """Start on the realizations from ``first`` on. The rank must not be ``busy``."""
        self.left = range(first, first + len(rows))
        self._rows = rows
        self._halted = False
        self.advance(0)

    def halt(self) -> None:
        """Start no call after the one in hand."""
        self._halted = True
        if self._worker:
            self._worker.board.marks[HALT] = 1.0

    def advance(self, seconds: float) -> None:
        """Act on what the worker has done, after waiting so long at most for it to do something."""
        if self._suspect:
            time.sleep(seconds)
            self._judge_suspect()
        elif self._worker:
            self._attend(self._worker, seconds)
        if self.busy and not (self._batch or self._suspect):
            self._send_batch()
        for journal in self._journals.values():
            journal.sync_if_due()

    def close(self) -> None:
        """Keep the finished values, and end the worker. The call in hand is neither a value nor a failure."""
        with ExitStack() as stack:
            for journal in self._journals.values():
                stack.callback(journal.close)
            if self._worker:
                self._end_worker(self._worker, gently=self._is_ready and not self._batch)
            self._batch = None

    def _send_batch(self) -> None:
        if self._worker is None:
            self._worker = WorkerProcess(self.task)
        if not self._is_ready:
            return
        if not self._knows_layout and self.task.keys["command"]:
            self._worker.send(self._layout)
            self._knows_layout = True
        room = BOARD_VALUES // self.form.size if self.form and not self._halted else 1
        rows = self._rows[: max(1, room)]
        self._batch = Batch(self.left.start, rows.shape, self.form, self.task.keys["timeout"] or math.inf)
        self._worker.board.set_up(rows)
        self._worker.send(self._batch)

    def _attend(self, worker: WorkerProcess, seconds: float) -> None:
        try:
            message = worker.receive(seconds)
        except EOFError:
            self._on_death(worker)
            return
        if isinstance(message, Ready):
            if message.fault:
                raise InputError(message.fault)
            self.note = message.note
            self._is_ready = True
            self._was_ever_ready = True
            return
        self._collect(worker)
        if message is None:
            self._enforce_timeout(worker)
            return
        self._batch = None
        if isinstance(message, Failure):
            self._on_failure(message)
        elif isinstance(message, Value):
            self._on_value(message)

    def _collect(self, worker: WorkerProcess) -> None:
        """Journal the values that have appeared on the board."""
        if self._batch and self._batch.form:
            collected = self.left.start - self._batch.first
            done = int(worker.board.marks[DONE])
            if done > collected:
                self._keep(self._batch.form, worker.board.table(self._batch.form)[collected:done])

    def _keep(self, form: Form, rows: np.ndarray) -> None:
        self._journals["values"].append(Values(self.left.start, form, rows).encoded())
        self._move_on(len(rows))

    def _move_on(self, calls: int) -> None:
        self.left = self.left[calls:]
        self._rows = self._rows[calls:]
        self._failed_attempts = 0
        self.finished += calls
        self._stop.progressed = True

    def _on_value(self, value: Value) -> None:
        fits = self.form is None or value.form.unordered == self.form.unordered
        if not fits:
            cause = f"{misfit(value.form, self.form)} (--overwrite discards those of the other)"
            if self.task.keys["on_failure"] == "stop":
                raise failure_error(self.task, self.left.start, cause)
            if self._keeps_form:
                self._on_failure(Failure(cause))
                return
        self.form = value.form  # which form is the odd one shows only when all values are in
        self._keep(value.form, value.numbers[np.newaxis])

    def _enforce_timeout(self, worker: WorkerProcess) -> None:
        batch = self._batch
        if batch and time.monotonic() - worker.board.marks[STARTED] > batch.timeout:
            overdue = self.left.start
            self._end_worker(worker, gently=False)
            if self.left.start == overdue:  # or else it has finished at the last moment
                self._on_failure(Failure.of_timeout(batch.timeout))

    def _on_death(self, worker: WorkerProcess) -> None:
        was_ready = self._is_ready
        batch = self._batch
        failure = Failure.of_exit(self._end_worker(worker, gently=True))
        if not self._was_ever_ready:
            time.sleep(_SIGNAL_SECONDS if failure.may_be_a_stop else 0)
            if not self._stop.signalled:
                raise InputError(f"{self.task.name} cannot be imported: {failure.cause}.")
            return
        had_a_call = batch is not None and self.left.start < batch.first + batch.shape[0]
        if had_a_call or (self.busy and not was_ready):
            self._on_failure(failure)

    def _end_worker(self, worker: WorkerProcess, gently: bool) -> int:
        self._worker = None
        self._is_ready = False
        self._knows_layout = False
        code = worker.end(gently)
        self._collect(worker)
        self._batch = None
        return code

    def _on_failure(self, failure: Failure) -> None:
        self._suspect = failure
        self._suspect_until = time.monotonic() + (_SIGNAL_SECONDS if failure.may_be_a_stop else 0)
        self._judge_suspect()

    def _judge_suspect(self) -> None:
        """After a request to stop, a failure stays a suspect, and its call is made again by the next run."""
        if self._suspect is None or self._stop.signalled or time.monotonic() < self._suspect_until:
            return
        cause = self._suspect.cause[:_LONGEST_CAUSE]
        self._suspect = None
        self._failed_attempts += 1
        if self._failed_attempts <= self.task.keys["retries"]:
            return
        if self.task.keys["on_failure"] == "stop":
            raise failure_error(self.task, self.left.start, cause)
        self._journals["failures"].append(encoded_failure(self.left.start, cause))
        self._move_on(1)


def require_loadable(record: Record) -> None:
    """Raise if the job has a quantity whose code, templates or program cannot be loaded. No call is made."""
    if record.job["quantity"]:
        with closing(Caller.of(record, Path(), StopRequest())) as caller:
            caller.wait_until_ready()


def failure_error(task: Task, number: int, cause: str) -> HpcstochError:
    """What ends a run whose failures are not to be recorded."""
    folder = Path(task.folder, str(number))
    files = f" Its files are in {folder}." if task.keys["command"] and folder.exists() else ""
    return HpcstochError(
        f"the quantity of {task.name} failed on realization {number}: {cause}.{files}\nThe finished values are kept. "
        'Correct it and add --rerun-failed, or set quantity.on_failure = "record" and add --resume to go on past '
        "failures."
    )
