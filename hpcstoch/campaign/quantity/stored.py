"""Write the group /quantity of a result from the journals, and judge it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

import h5py
import numpy as np

from hpcstoch.campaign.quantity.columns import Inquiry, Statisticians, tile_shape
from hpcstoch.campaign.quantity.forms import Form
from hpcstoch.campaign.quantity.joining import window_length
from hpcstoch.campaign.quantity.ledger import Account
from hpcstoch.campaign.quantity.statistics import Sample
from hpcstoch.campaign.record import Record
from hpcstoch.core.checks import Check
from hpcstoch.errors import HpcstochError, did_you_mean
from hpcstoch.io.store.durable import Draft
from hpcstoch.io.store.tree import write_tree

#: The form that is stored if all calls have failed.
NO_VALUE = Form(())

_FAILURES_NAMED = 5
_LONGEST_QUOTE = 300  # characters of a failure's cause in a check


def write_quantity(
    draft: Draft, account: Account, values: Iterator[np.ndarray], record: Record, statisticians: Statisticians
) -> list[Check]:
    """Write the ``values``, which come in order, the failures and the statistics, and judge them. For rank 0."""
    keys = record.job["quantity"]
    if account.misfits and keys.get("on_failure") != "record":
        number, cause = next(iter(account.misfits.items()))
        raise HpcstochError(f"the quantity failed on realization {number}: {cause}. Correct it and add --rerun-failed.")
    if lost := account.never_called:
        raise HpcstochError(
            f"the value of realization {lost[0].start} is not in the parts folder, which all hosts have to share. "
            "Run the same command with --resume to compute what is missing."
        )
    failures = dict(sorted((account.failures | account.misfits).items()))
    form = account.form or NO_VALUE
    failed = np.array(list(failures), np.int64)
    group = draft.file.create_group("quantity")
    dataset = _write_values(group, values, form, record.samples)
    if dataset.chunks:
        draft.show()
    sample = Sample(dataset, record.first, failed, statisticians.grouping)
    pairs, unknown = _threshold_pairs(keys.get("thresholds") or [], form.labels) if sample.count else ([], [])
    inquiry = Inquiry(
        path=draft.path,
        shape=dataset.shape,
        first=record.first,
        failed=failed,
        levels=keys["quantiles"],
        columns=np.array([column for column, _ in pairs], np.int64),
        thresholds=np.array([threshold for _, threshold in pairs], np.float64),
    )
    statistics, exceedance = statisticians.ask(inquiry, dataset, form.labels)
    write_tree(group, statistics)
    write_tree(group, {"names": list(form.names), "failed": failed, "causes": list(failures.values())})
    if exceedance:
        write_tree(group.create_group("exceedance"), exceedance)

    checks = [_finite_check(sample, statistics.not_finite)]
    if failures or keys.get("on_failure") == "record":
        checks.append(_failures_check(failures, record.samples))
    if unknown:
        message = (
            f"quantity.thresholds names '{unknown[0]}', which is no output.{did_you_mean(unknown[0], form.labels)} "
            "Correct it and add --resume, which repeats no call."
        )
        checks.append(Check("quantity_thresholds", "fail", message))
    return checks


def _write_values(group: h5py.Group, values: Iterator[np.ndarray], form: Form, count: int) -> h5py.Dataset:
    """Values of several tiles are stored in chunks, so that to read one tile does not read them all."""
    shape = (count, *form.shape)
    tile = tile_shape(shape)
    chunks = None if tile == form.shape else (min(count, window_length(form)), *tile)
    dataset = group.create_dataset("values", shape, "<f8", fill_time="never", chunks=chunks)
    filled = 0
    for rows in values:
        dataset[filled : filled + len(rows)] = rows
        filled += len(rows)
    return dataset


def _threshold_pairs(
    thresholds: list[float] | dict[str, list[float]], labels: list[str]
) -> tuple[list[tuple[int, float]], list[str]]:
    """Each column with each of its thresholds, and the names that fit none. An array's name stands for all of it."""
    if isinstance(thresholds, list):
        return [(column, limit) for column in range(len(labels)) for limit in thresholds], []
    pairs = []
    unknown = []
    for name, limits in thresholds.items():
        columns = [column for column, label in enumerate(labels) if label == name]
        if not columns:
            columns = [column for column, label in enumerate(labels) if label.rstrip("0123456789_") == name]
        if not columns:
            unknown.append(name)
        pairs += [(column, limit) for column in columns for limit in limits]
    return pairs, unknown


def _finite_check(sample: Sample, not_finite: int) -> Check:
    if not not_finite:
        return Check.at_most("quantity_finite", 0, 0, "Every value of the quantity is finite.")
    numbers = (number for numbers, rows in sample.chunks() for number in numbers[~np.isfinite(rows).all(axis=1)])
    message = f"{not_finite:,} values of the quantity are NaN or infinite (realizations {_first_few(numbers)})."
    remedy = (
        "Correct the solver, or let it fail there so that the statistics can leave those out; --rerun-failed then "
        "repeats only these."
    )
    return Check.at_most("quantity_finite", not_finite, 0, message, remedy)


def _first_few(numbers: Iterable[int]) -> str:
    first = list(islice(numbers, _FAILURES_NAMED + 1))
    return ", ".join(map(str, first[:_FAILURES_NAMED])) + (", ..." if len(first) > _FAILURES_NAMED else "")


def _failures_check(failures: dict[int, str], samples: int) -> Check:
    if not failures:
        return Check("quantity_failures", "pass", f"None of the {samples:,} calls failed.", value=0.0)
    named = _first_few(failures)
    cause, times = Counter(failures.values()).most_common(1)[0]
    example = next(number for number, other in failures.items() if other == cause)
    others = f" and {times - 1:,} more" if times > 1 else ""
    message = (
        f"{len(failures):,} of {samples:,} calls failed (realizations {named}). The statistics leave them out, which "
        f"may bias them: solvers tend to fail on extreme inputs. On {example}{others}: {cause[:_LONGEST_QUOTE]}. "
        "`hpcstoch info --failures` lists all, and --rerun-failed repeats only these."
    )
    return Check("quantity_failures", "fail" if len(failures) == samples else "warn", message, float(len(failures)))
