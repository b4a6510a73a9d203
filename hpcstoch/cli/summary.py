"""The closing summary of a result: its figures, checks and verdict."""

import shutil
import textwrap
from typing import Any

from hpcstoch.campaign.answer import bounds_with_failed, rarer_side
from hpcstoch.campaign.progress import progress_of
from hpcstoch.campaign.result import Result
from hpcstoch.campaign.workspace import Workspace
from hpcstoch.cli.wording import counted, duration
from hpcstoch.core.checks import Check
from hpcstoch.io.store.samples import FEW_SHARDS

_EXIT_NOT_TRUSTED = 3

_MARKS = {"pass": "ok", "warn": "warn", "fail": "FAIL", "skip": "skip"}
_WIDEST_LINE = 120
_NARROWEST_MESSAGE = 40  # on a narrow terminal, lines overflow rather than hold a word each
_MOST_COMPONENTS_SHOWN = 6
_MOST_THRESHOLDS_SHOWN = 12
_FEW_GROUPS = 30  # with fewer, a standard error is itself too uncertain to be read alone


def print_summary(result: Result) -> int:
    """Print a result's figures, checks and verdict, and return the exit code that they stand for."""
    print(f"{result.path}: {result.method}, seed {result.seed}, {_contents(result)}")
    lines = [*_progress_lines(result), *result.summary, *_quantity_lines(result)]
    record = result.record
    if record.timings:
        times = ", ".join(f"{phase} {duration(seconds)}" for phase, seconds in record.timings.items())
        lines.append(f"Time: {times}, on {counted(record.ranks, 'rank')}.")
    runs_folder = Workspace(result.path).runs_folder
    if result.failures and runs_folder.is_dir():
        lines.append(f"The folders of the failed calls are in {runs_folder}.")
    if not result.self_contained:
        lines.append(f"The samples are in {result.folder.name}: keep it beside the file, or use `hpcstoch pack`.")
        shards = len({span.source for span in result.spans})
        if shards > FEW_SHARDS:
            lines.append(
                f"Plain HDF5 readers keep all {shards:,} shards open, and read NaN past `ulimit -n`: raise it, or pack."
            )
    for line in lines:
        print(f"  {line}")
    _print_checks(result.checks)
    print(result.verdict, flush=True)
    return 0 if result.ok else _EXIT_NOT_TRUSTED


def _contents(result: Result) -> str:
    if not result.complete:
        return "unfinished in sampling" if result.fitted else "unfinished in the fit"
    if not result.count:
        return "the model, no samples"
    shape = " x ".join(map(str, result.shape))
    origin = f" from realization {result.first:,} on" if result.first else ""
    return f"{result.count:,} samples of {shape} values{origin}"


def _progress_lines(result: Result) -> list[str]:
    if result.complete:
        return []
    progress = progress_of(result.path, result.record)
    lines = []
    if result.fitted:
        percent = 100 * progress.samples_done // max(progress.samples_wanted, 1)
        lines.append(
            f"Done: the fit, and {progress.samples_done:,} of {progress.samples_wanted:,} samples ({percent}%)."
        )
        if progress.calls_done is not None:
            failed = f", {progress.calls_failed:,} recorded as failed" if progress.calls_failed else ""
            lines.append(f"Calls of the quantity: {progress.calls_done:,} done{failed}.")
    elif progress.fit_stage:
        lines.append(f"The fit has a checkpoint in its stage '{progress.fit_stage}'.")
    else:
        lines.append("The fit has no checkpoint, and will start again.")
    if progress.last_saved:
        lines.append(f"Work was last stored at {progress.last_saved}.")
    return lines


def _quantity_lines(result: Result) -> list[str]:
    quantity = result.quantity
    if quantity is None or len(result.failures) == result.count:
        return []
    means = quantity["mean"].reshape(-1)
    errors = quantity["standard_error"].reshape(-1)
    quantiles = quantity["quantiles"].reshape(-1, len(means))
    lines = []
    for index in range(min(len(means), _MOST_COMPONENTS_SHOWN)):
        pairs = zip(quantity["levels"], quantiles[:, index], strict=True)
        listed = ", ".join(f"{100 * level:g}%: {value:.5g}" for level, value in pairs)
        name = f"Quantity[{index}]" if len(means) > 1 else "Quantity"
        if quantity.get("names"):
            name = quantity["names"][index]
        lines.append(f"{name}: mean {means[index]:.6g} +- {errors[index]:.2g}; quantiles {listed}")
    if len(means) > _MOST_COMPONENTS_SHOWN:
        lines.append("The other components are in /quantity.")
    if "exceedance" in quantity:
        lines += _exceedance_lines(quantity["exceedance"], has_failures=bool(result.failures))
    groups = quantity.get("independent_groups", _FEW_GROUPS)  # format 1 does not say
    if groups < min(_FEW_GROUPS, quantity.get("count", 0)):
        if groups == 1:
            lines.append("These realizations form one dependent set, and a standard error needs two: raise `samples`.")
        else:
            low, high = quantity["mean_interval"].reshape(2, -1)[:, 0]
            lines.append(
                f"The errors come from only {groups} independent sets of realizations, so the 95% interval of the "
                f"{'first ' if len(means) > 1 else ''}mean is {low:.6g} to {high:.6g}."
            )
    return lines


def _exceedance_lines(exceedance: dict[str, Any], has_failures: bool) -> list[str]:
    lines = []
    for index, output in enumerate(exceedance["output"][:_MOST_THRESHOLDS_SHOWN]):
        low, high = exceedance["interval"][index]
        line = (
            f"P({output} > {exceedance['threshold'][index]:.10g}) = {exceedance['probability'][index]:.4g} "
            f"({counted(int(exceedance['count'][index]), 'realization')}), 95% interval {low:.3g} to {high:.3g}"
        )
        if has_failures:
            line += f"; {bounds_with_failed(exceedance, index)}"
        lines.append(line)
        if rarer := rarer_side(exceedance, index):
            lines.append(f"{rarer.name} = {rarer.value}, {rarer.detail}")
    if len(exceedance["output"]) > _MOST_THRESHOLDS_SHOWN:
        lines.append("The other probabilities are in /quantity/exceedance.")
    return lines


def _print_checks(checks: list[Check]) -> None:
    line_width = min(shutil.get_terminal_size((_WIDEST_LINE, 0)).columns, _WIDEST_LINE)
    name_width = max((len(check.name) for check in checks), default=0)
    for check in checks:
        lead = f"  {_MARKS[check.status]:4}  {check.name:{name_width}}  "
        width = max(line_width, len(lead) + _NARROWEST_MESSAGE)
        print(textwrap.fill(check.message, width, initial_indent=lead, subsequent_indent=" " * len(lead)))
