import shutil
from pathlib import Path

import h5py
import pytest

from tests.campaign.toy_runs import SHARDS, assert_same, cli, logged, write_job
from tests.support import samples_of


def draw(name, first, count, *options):
    cli("sample", "job.h5", "--first", first, "--samples", count, "-o", name, *options)
    return name


@pytest.mark.parametrize("options", [(), SHARDS], ids=["packed", "shards"])
@pytest.mark.parametrize("tasks", [3, 12])
def test_merged_tasks_equal_one_run_and_outlive_their_parts(tasks, options):
    cli("run", write_job(), *options)
    parts = [draw(f"tasks/{task}.h5", 0, 95, "--task", task, "--tasks", tasks) for task in range(tasks)]
    cli("merge", *reversed(parts), "-o", "merged.h5")
    shutil.rmtree("tasks")
    cli("verify", "merged.h5")
    assert_same("job.h5", "merged.h5")
    for output in ("job.h5", "merged.h5"):
        cli("run", write_job(150), "-o", output, "--resume", *options)
    assert_same("job.h5", "merged.h5")


def test_parts_may_meet_inside_a_block():
    cli("run", write_job())
    cli("merge", draw("a.h5", 0, 33), draw("b.h5", 33, 62), "-o", "merged.h5")
    cli("verify", "merged.h5")
    assert samples_of("merged.h5").tobytes() == samples_of("job.h5").tobytes()


def test_merge_refuses_gaps_overlaps_and_mixed_models():
    cli("run", write_job())
    cli("run", "job.toml", "-o", "other.h5", "--set", "toy.iterations=3")
    cli("sample", "other.h5", "--first", 30, "--samples", 10, "-o", "foreign.h5")
    refusals = {
        draw("gap.h5", 40, 10): "realizations 30 to 39 are missing",
        draw("overlap.h5", 20, 20): "overlap from realization 20",
        draw("seed.h5", 30, 10, "--seed", 1): "seed (from 7 to 1)",
        "foreign.h5": "differ in the model",
    }
    for second, message in refusals.items():
        assert message in cli("merge", draw("a.h5", 0, 30, "--overwrite"), second, "-o", "merged.h5", expect=2)
    assert not list(Path().glob("merged*"))
    assert "exists already" in cli("merge", "a.h5", "-o", "job.h5", expect=2)


@pytest.mark.parametrize(("absent", "missing"), [(0, "0 to 39"), (2, "70 to 94")])
def test_merge_notices_a_task_that_is_missing_at_either_end(absent, missing):
    cli("run", write_job())
    parts = [draw(f"{task}.h5", 0, 95, "--task", task, "--tasks", 3) for task in range(3)]
    others = [part for part in parts if part != parts[absent]]
    assert f"realizations {missing} are missing" in cli("merge", *others, "-o", "some.h5", expect=2)
    cli("merge", *others, "-o", "some.h5", "--partial")
    assert f"realizations {missing} are missing" in cli("merge", "some.h5", "-o", "all.h5", expect=2)
    cli("merge", "some.h5", parts[absent], "-o", "all.h5")
    assert_same("job.h5", "all.h5")


def test_a_gap_in_an_array_is_put_down_to_its_tasks():
    cli("run", write_job())
    parts = [draw(f"{task}.h5", 0, 95, "--task", task, "--tasks", 3) for task in (0, 2)]
    assert "40 to 69 are missing. They belong to other tasks" in cli("merge", *parts, "-o", "all.h5", expect=2)


def test_ranks_share_verify_and_report_as_one_does():
    cli("run", write_job())
    with h5py.File("job.h5", "r+") as file:
        file["samples"][[12, 49, 75], 1] += 1
    text = cli("verify", "job.h5", expect=1, ranks=2)
    assert text.count("realizations 10 to 79 do not match") == 1
    assert cli("verify", "job.h5", expect=1) in text


def test_pack_leaves_one_file():
    cli("run", write_job(), *SHARDS)
    cli("pack", "job.h5", "-o", "copy.h5")
    assert Path("job.h5.parts").exists()
    cli("pack", "job.h5")
    assert not list(Path().glob("*.parts"))
    cli("verify", "job.h5")
    assert_same("job.h5", "copy.h5")


def test_a_missing_shard_is_named_and_drawn_again():
    for count in (30, 40, 95):
        cli("run", write_job(count), *SHARDS, "--resume")
    cli("pack", "job.h5", "-o", "copy.h5")
    (shard,) = Path("job.h5.parts").glob("*shard-30-40-*.h5")
    shard.unlink()
    assert shard.name in cli("verify", "job.h5", expect=1)
    for command in ("info", "plot", "pack"):
        assert shard.name in cli(command, "job.h5", expect=2)
    Path("log").unlink()
    cli("run", "job.toml", *SHARDS, "--resume")
    assert [block for block, _ in logged("block")] == [3]
    assert_same("job.h5", "copy.h5")
    next(Path("job.h5.parts").glob("*rows-30-40.h5")).unlink()
    assert "--resume" in cli("pack", "job.h5", expect=2)
    cli("run", "job.toml", *SHARDS, "--resume")
    cli("pack", "job.h5")
    assert_same("job.h5", "copy.h5")


@pytest.mark.parametrize("options", [(), SHARDS], ids=["packed", "shards"])
def test_verify_finds_one_changed_value(options):
    cli("run", write_job(), *options)
    with h5py.File(next(Path().glob("job.h5.parts/*shard-0-95-*.h5"), "job.h5"), "r+") as file:
        file["samples"][42, 1] += 1e-9
    assert "realizations 40 to 49 do not match" in cli("verify", "job.h5", expect=1)
    assert "do not match" in cli("pack", "job.h5", "-o", "copy.h5", expect=2)
    with h5py.File("job.h5", "r+") as file:
        file["model/mean"][0] += 1
    assert "the model does not match" in cli("verify", "job.h5", expect=1)


def test_shards_move_with_their_result_and_survive_odd_names():
    cli("run", write_job(), *SHARDS, "-o", "old/100% [done].h5")
    cli("run", "job.toml")
    Path("old").rename("new")
    cli("verify", "new/100% [done].h5")
    assert_same("new/100% [done].h5", "job.h5")
