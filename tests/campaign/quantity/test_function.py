import math
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcstoch
from hpcstoch.campaign.quantity import columns, joining, statistics
from tests.campaign.toy_runs import PROGRAM, assert_same, cli, write_job

QUANTITY = 'quantity = { file = "q.py" }'


def define(body):
    Path("q.py").write_text(f"import os\nimport numpy as np\ndef quantity(x):\n    {body}\n")


def test_values_and_statistics_match_numpy(monkeypatch):
    monkeypatch.setattr(statistics, "_VALUES_AT_ONCE", 64)
    monkeypatch.setattr(columns, "_HELD_VALUES", 64)
    monkeypatch.setattr(joining, "_WINDOW_VALUES", 64)
    define("x *= 2; return x.max(), x[0]")
    assert "Quantity[1]: mean" in cli("run", write_job(205, extra=QUANTITY))
    result = hpcstoch.load("job.h5")
    expected = 2 * np.column_stack([result.samples.max(axis=1), result.samples[:, 0]])
    with h5py.File("job.h5") as file:
        np.testing.assert_array_equal(file["quantity/values"], expected)
    np.testing.assert_allclose(result.quantity["mean"], expected.mean(axis=0))
    np.testing.assert_allclose(result.quantity["standard_error"], expected.std(axis=0, ddof=1) / np.sqrt(205))
    np.testing.assert_allclose(result.quantity["quantiles"], np.quantile(expected, result.quantity["levels"], axis=0))


def test_ranks_share_the_statistics_of_many_values():
    define("return np.outer(x, np.arange(1, 6)) if x[0] < x[1] else 1 / 0")
    thresholds = "{ quantity_2_4 = [9, 3], quantity_0_1 = 1 }"
    job = write_job(95, extra=f'quantity = {{ file = "q.py", on_failure = "record", thresholds = {thresholds} }}')
    Path("tiled.py").write_text(
        "import runpy\nfrom hpcstoch.campaign.quantity import columns\ncolumns._HELD_VALUES = 200\n"
        f"runpy.run_path({PROGRAM[0]!r}, run_name='__main__')"
    )
    cli("run", job, ranks=2, program=("tiled.py",))
    with mock.patch.object(columns, "_HELD_VALUES", 200):
        cli("run", job, "-o", "one.h5")
    assert_same("job.h5", "one.h5")

    result = hpcstoch.load("job.h5")
    values = np.delete(result.samples, list(result.failures), axis=0)[:, :, None] * np.arange(1, 6)
    assert list(result.failures) == np.flatnonzero(result.samples[:, 0] >= result.samples[:, 1]).tolist() != []
    np.testing.assert_allclose(result.quantity["mean"], values.mean(axis=0))
    np.testing.assert_allclose(result.quantity["quantiles"], np.quantile(values, result.quantity["levels"], axis=0))
    exceedance = result.quantity["exceedance"]
    assert exceedance["output"] == ["quantity_2_4", "quantity_2_4", "quantity_0_1"]
    counts = [(values[:, 2, 4] > 9).sum(), (values[:, 2, 4] > 3).sum(), (values[:, 0, 1] > 1).sum()]
    assert exceedance["count"].tolist() == counts
    with h5py.File("job.h5") as file:
        assert file["quantity/values"].chunks == (95, 1, 2)


@given(st.integers(1, 2**24), st.lists(st.integers(1, 5000), max_size=3))
def test_a_tile_is_bounded_and_its_columns_are_consecutive(realizations, shape):
    tile = columns.tile_shape((realizations, *shape))
    assert realizations * math.prod(tile) <= max(realizations, 2**23)
    cut = [axis for axis in range(len(shape)) if tile[axis] < shape[axis]]
    assert not cut or set(tile[: cut[-1]]) <= {1}


def test_values_are_kept_without_the_samples_and_extend():
    define("return x.sum()")
    cli("run", write_job(45, extra=QUANTITY), "--set", "output.store_samples=false")
    cli("run", write_job(95, extra=QUANTITY), "--set", "output.store_samples=false", "--resume")
    cli("run", "job.toml", "-o", "whole.h5")
    with h5py.File("job.h5") as file, h5py.File("whole.h5") as whole:
        assert "samples" not in file
        np.testing.assert_array_equal(file["quantity/values"], whole["quantity/values"])
    with pytest.raises(hpcstoch.InputError, match="keeps no samples"):
        hpcstoch.load("job.h5").read()


def test_named_outputs_reach_the_summary_the_plots_and_a_table():
    Path("q.py").write_text(
        "def quantity(x, *, number, scale=2):\n"
        "    outputs = [('top', scale * x.max()), ('ends', x[::2]), ('n', number + 0 / (number - 4))]\n"
        "    return dict(outputs[:: -1 if number % 3 else 1]) if number != 4 else 1 / 0\n"
    )
    job = write_job(40, extra='quantity = { file = "q.py", on_failure = "record" }')
    cli("run", job)
    text = cli("run", job, "--resume", "--set=quantity.thresholds={ n = 29.5, ends = [0] }")
    assert "P(n > 29.5) = 0.2564" in text and "0.25 if no failed call exceeds it, 0.275 if all do" in text
    result = hpcstoch.load("job.h5")
    assert result.quantity["exceedance"]["output"] == ["n", "ends_0", "ends_1"]
    samples = result.samples
    expected = np.column_stack([samples, 2 * samples.max(axis=1), samples[:, ::2], np.arange(40)])
    assert "leaves out 1 realization" in cli("export", "job.h5", "-o", "runs.csv", "--quantity")
    assert Path("runs.csv").read_text().startswith("time=0,time=0.5,time=1,top,ends_0,ends_1,n\n")
    np.testing.assert_array_equal(np.loadtxt("runs.csv", delimiter=",", skiprows=1), np.delete(expected, 4, axis=0))
    cli("export", "job.h5", "-o", "only.npy", "--quantity", "only", "--first", 3, "--samples", 2)
    np.testing.assert_array_equal(np.load("only.npy"), [[3, *expected[3, 3:]], [4, *[np.nan] * 4]])
    cli("export", "job.h5", "-o", "only.csv", "--quantity", "only", "--first", 3, "--samples", 2)
    assert [line.split(",")[0] for line in Path("only.csv").read_text().splitlines()] == ["realization", "3", "4"]
    convergence = dict(result.plots())["quantity-convergence"]
    assert convergence.axes[0].lines[0].get_ydata()[-1] == pytest.approx(np.nanmean(result.outputs()["ends_0"]))
    assert "Did you mean 'top'" in cli("run", job, "--resume", "--set=quantity.thresholds.tip=1", expect=3)


def test_slow_calls_get_full_precision_whatever_is_stored():
    define("__import__('time').sleep(0.02); return x")
    cli("run", write_job(14, extra=QUANTITY), "--set", "output.precision=single")
    result = hpcstoch.load("job.h5")
    np.testing.assert_array_equal(np.column_stack(list(result.outputs().values())), result.model.sample(14, seed=7))


def test_array_tasks_share_one_block_and_merge():
    define("return x.sum()")
    cli("run", write_job(9, extra=QUANTITY))
    for task in range(2):
        options = ("--samples=9", f"--task={task}", "--tasks=2", "--set=quantity.file=q.py")
        cli("sample", "job.h5", *options, "-o", f"{task}.h5")
    assert hpcstoch.load("1.h5").count == 4
    cli("merge", "0.h5", "1.h5", "-o", "merged.h5")
    np.testing.assert_equal(hpcstoch.load("merged.h5").quantity, hpcstoch.load("job.h5").quantity)


@pytest.mark.parametrize(
    ("body", "code", "message"),
    [
        ("pass", 1, "returned None"),
        ("return 'a'", 1, "not real numbers"),
        ("return np.ones(1 + (x[0] > x[1]))", 1, "one shape"),
        ("return np.nan", 3, "95 values of the quantity are NaN"),
        ("return (", 2, "cannot be imported: SyntaxError"),
    ],
)
def test_a_faulty_function_is_reported(body, code, message):
    define(body)
    assert message in cli("run", write_job(extra=QUANTITY), expect=code)


def test_a_result_never_runs_the_function_that_it_names():
    define("return 1")
    cli("run", write_job(extra=QUANTITY))
    Path("q.py").write_text("open('ran', 'w')")
    cli("info", "job.h5")
    cli("plot", "job.h5")
    cli("sample", "job.h5", "--samples", 5, "-o", "more.h5")
    assert not Path("ran").exists()


def test_values_in_the_pieces_of_format_1_are_not_computed_again():
    Path("q.py").write_text("quantity = lambda x, n: [n, 1 / (n - int(open('bad').read()))]")
    Path("bad").write_text("0")
    cli("run", write_job(25, extra=QUANTITY), expect=1)
    old = []
    for path in Path("job.h5.parts").glob("*-rows-*"):
        with h5py.File(path, "r+") as file:
            numbers = range(*map(int, path.stem.split("-")[2:]))
            file["piece/quantity"] = [[number, -1.0] for number in numbers]
            old += numbers
    with h5py.File("job.h5", "r+") as file:
        file.attrs["format_version"] = 1
    Path("bad").write_text("-1")
    cli("run", "job.toml", "--resume")
    found = hpcstoch.load("job.h5").outputs()["quantity_1"]
    assert old and found.tolist() == [-1 if number in old else 1 / (number + 1) for number in range(25)]


def test_the_errors_of_plom_come_from_its_sets():
    define("return x[0] ** 2")
    model = hpcstoch.fit_plom(np.random.default_rng(0).normal(size=(20, 2)), reduced=False)
    result = hpcstoch.sample(model, 60, "out.h5", overrides={"quantity.file": "q.py"})
    means = (result.samples[:, 0] ** 2).reshape(3, 20).mean(axis=1)
    assert result.quantity["standard_error"] == pytest.approx(means.std(ddof=1) / np.sqrt(3))
    assert "only 3 independent sets" in cli("info", "out.h5")
