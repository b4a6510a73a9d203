import json
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import hpcstoch
from tests.campaign.toy_runs import SHARDS, assert_same, cli, logged, write_job
from tests.support import info, samples_of


def test_a_small_result_is_one_file_that_h5py_and_xarray_read():
    assert "All checks hold." in cli("run", write_job())
    assert sorted(path.name for path in Path().iterdir()) == ["job.h5", "job.toml", "log"]
    with h5py.File("job.h5") as file:
        assert {key: file.attrs[key] for key in ("format_version", "method", "seed", "complete")} == {
            "format_version": 2,
            "method": "toy",
            "seed": 7,
            "complete": True,
        }
        assert json.loads(file["provenance/job"][()])["toy"]["block"] == 10
        np.testing.assert_allclose(file["statistics/sum"], file["samples"][...].sum(axis=0))
    with xarray.open_dataset("job.h5", engine="h5netcdf") as dataset:
        assert dict(dataset.samples.sizes) == {"sample": 95, "time": 3}
        assert dataset.time.values.tolist() == [0, 0.5, 1]
        assert (dataset.time.units, dataset.samples.units) == ("s", "m")


def test_info_is_strict_json_with_the_figures_of_the_method():
    cli("run", write_job())
    described = info("job.h5")
    assert (described["complete"], described["converged"], described["undefined"]) == (True, True, None)
    assert [(check["name"], check["passed"]) for check in described["checks"]] == [("mean", True)]


def test_blocks_that_the_model_holds_do_not_unbalance_the_others():
    cli("run", write_job(samples=115, held=6), ranks=2)
    assert list(Counter(process for process, _ in logged("drawer")).values()) == [3, 3]
    cli("run", "job.toml", "-o", "grown.h5", "--set", "samples=35")
    cli("run", "job.toml", "-o", "grown.h5", "--resume", ranks=3)
    assert_same("job.h5", "grown.h5")


def test_a_failed_check_gives_exit_3_and_says_so():
    assert "Do not trust this result: mean fails" in cli("run", write_job(bias=2.0), expect=3)
    assert not hpcstoch.load("job.h5").ok


def test_values_that_overflow_single_precision_fail_the_result():
    text = cli("run", write_job(bias=1e100), "--set", "output.precision=single", expect=3)
    assert "285 values are NaN or infinite" in text


def test_a_result_is_replaced_only_on_request():
    cli("run", write_job(), *SHARDS)
    before = samples_of("job.h5")
    assert "exists already" in cli("run", "job.toml", expect=2)
    assert "one of them" in cli("run", "job.toml", "--resume", "--overwrite", expect=2)
    assert "an input of this job" in cli("run", "job.toml", "-o", "job.toml", "--overwrite", expect=2)
    cli("run", "job.toml", "--overwrite", "--set", "toy.width=oops", expect=2)
    np.testing.assert_array_equal(samples_of("job.h5"), before)
    cli("run", "job.toml", "--overwrite", "--set", "seed=8")
    assert not np.array_equal(samples_of("job.h5"), before)
    assert not Path("job.h5.parts").exists()


def test_the_shards_of_a_renamed_result_are_not_overwritten():
    cli("run", write_job(), *SHARDS)
    Path("job.h5").rename("kept.h5")
    assert "moved or deleted" in cli("run", "job.toml", expect=2)
    assert np.isfinite(hpcstoch.load("kept.h5").samples).all()


def test_resume_does_not_replace_a_file_that_is_no_result():
    Path("notes.h5").write_text("a year of notes")
    assert "not written by hpcstoch" in cli("run", write_job(), "-o", "notes.h5", "--resume", expect=2)
    assert Path("notes.h5").read_text() == "a year of notes"


@pytest.mark.parametrize("options", [(), SHARDS], ids=["packed", "shards"])
@pytest.mark.parametrize("before", [0, 5, 40, 95])
def test_raising_samples_extends_a_result_without_redoing_it(before, options):
    cli("run", write_job(before), *options)
    Path("log").unlink()
    cli("run", write_job(131), "--resume", *options)
    assert not logged("iteration")
    assert [block for block, _ in logged("block")] == list(range(before // 10, 14))
    cli("verify", "job.h5")
    cli("run", "job.toml", "-o", "whole.h5")
    assert_same("job.h5", "whole.h5")
    assert "complete already" in cli("run", "job.toml", "--resume")


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ("seed=8", "seed (from 7 to 8)"),
        ("toy.block=5", "toy.block (from 10 to 5)"),
        ("samples=50", "it can only be raised"),
        ("output.precision=single", "output.precision"),
    ],
)
def test_resume_names_what_changed(setting, named):
    cli("run", write_job())
    assert named in cli("run", "job.toml", "--resume", "--set", setting, expect=2)


def test_resume_follows_an_input_that_moved_and_refuses_one_that_changed():
    Path("a.txt").write_text("1")
    cli("run", write_job(file="a.txt"))
    Path("a.txt").rename("b.txt")
    cli("run", write_job(100, file="b.txt"), "--resume")
    Path("b.txt").write_text("2")
    assert "b.txt (toy.file)" in cli("run", "job.toml", "--resume", expect=2)


def test_resume_warns_across_numpy_versions():
    cli("run", write_job())
    with h5py.File("job.h5", "r+") as file:
        file["provenance/versions"][()] = json.dumps(json.loads(file["provenance/versions"][()]) | {"numpy": "1.0"})
    assert "Started with numpy 1.0" in cli("run", write_job(120), "--resume")


def test_a_wall_time_too_short_for_anything_still_makes_progress():
    write_job(35, iterations=3)
    for _ in range(12):
        text = cli("run", "job.toml", "--resume", "--walltime", "0.001s", expect=(0, 75))
        if "--resume to go on" not in text:
            break
        assert not info("job.h5")["complete"]
        assert "unfinished" in cli("plot", "job.h5", expect=2)
    assert [number for number, _ in logged("iteration") + logged("block")] == [0, 1, 2, 0, 1, 2, 3]
    cli("run", "job.toml", "-o", "whole.h5")
    assert_same("job.h5", "whole.h5")


def test_info_says_how_far_an_unfinished_run_got():
    stopped = ("run", write_job(35), "--resume", "--walltime", "0.001s")
    cli(*stopped, expect=75)
    assert "checkpoint in its stage 'start'" in cli("info", "job.h5")
    while not logged("block"):
        cli(*stopped, expect=75)
    files = sorted(Path().rglob("*"))
    assert "10 of 35 samples (28%)" in cli("info", "job.h5")
    assert sorted(Path().rglob("*")) == files
    next(Path().rglob("*-rows-*")).write_text("damaged")
    assert info("job.h5")["progress"]["samples_done"] == 0


def test_info_counts_the_calls_before_one_that_ended_the_run():
    Path("solver.py").write_text("left = [0] * 13\ndef quantity(x):\n    return x + left.pop()\n")
    cli("run", write_job(35), "--set=quantity.file=solver.py", expect=1)
    assert "Calls of the quantity: 13 done." in cli("info", "job.h5")

    Path("solver.py").write_text("def quantity(x):\n    raise ValueError\n")
    recording = ("--set=quantity.file=solver.py", "--set=quantity.on_failure=record", "--walltime=0.001s")
    cli("run", "job.toml", "--rerun-failed", *recording, expect=75)
    progress = info("job.h5")["progress"]
    assert progress["calls_done"] == 13
    assert 0 < progress["calls_failed"] < 22


def test_sample_and_the_python_api_give_the_rows_of_the_run():
    result = hpcstoch.run(write_job())
    rows = result.samples
    assert result.ok
    assert "repeat its own" in cli("sample", "job.h5", "--samples", 40, "--first", 33, "-o", "more.h5")
    np.testing.assert_array_equal(samples_of("more.h5"), rows[33:73])
    np.testing.assert_array_equal(result.model.sample(40, seed=7, first=33), rows[33:73])
    np.testing.assert_array_equal(result.read(90), rows[90:])
    assert result.model.check(95, seed=7) == result.checks
    hpcstoch.sample(result.model, 0, "model.h5")
    np.testing.assert_array_equal(hpcstoch.sample("model.h5", 95, "again.h5", seed=7).samples, rows)
    np.testing.assert_array_equal(hpcstoch.run({"method": "toy", "seed": 7, "samples": 9}).samples, rows[:9])
    assert "model itself is fixed" in cli(
        "sample", "job.h5", "--samples", 1, "-o", "x.h5", "--set", "toy.a=1", expect=2
    )


def test_plot_writes_png_files():
    cli("run", write_job(), "--set", "output.store_samples=false")
    cli("plot", "job.h5")
    assert Path("job-plots/paths.png").read_bytes().startswith(b"\x89PNG")


def test_a_sweep_runs_every_combination_and_resumes():
    varied = ("--vary", "seed=1,2", "--vary", "output.precision=single,double")
    cli("sweep", write_job(), *varied, "--task", 3)
    cli("sweep", "job.toml", *varied, "--resume")
    jobs = [info(path)["job"] for path in sorted(Path("job-sweep").glob("*.h5"))]
    cases = [(job["seed"], job["output"]["precision"]) for job in jobs]
    assert cases == [(1, "single"), (1, "double"), (2, "single"), (2, "double")]
    assert "toy.width" in cli("sweep", "job.toml", "--vary", "toy.width=1,x", "-o", "bad", expect=2)
    assert not Path("bad").exists()


def test_jobs_too_large_are_refused_with_the_estimate():
    assert "needs about 24 PB" in cli("run", write_job(10**15), expect=2)
    assert "would refuse" in cli("check", "job.toml")
    assert "needs about 900 TB of memory" in cli("run", write_job(memory=9e14), expect=2)
    assert [path.name for path in Path().iterdir()] == ["job.toml"]
