import numpy as np
import pytest
from mpi4py import MPI

from hpcstoch.errors import InputError
from hpcstoch.parallel import team as team_module
from hpcstoch.parallel.exact import add_terms, values_of
from hpcstoch.parallel.reading import read_once, reading_together
from hpcstoch.parallel.team import Team

pytestmark = pytest.mark.mpi


@pytest.fixture(params=[1 << 30, 64], ids=["whole", "in pieces"])
def team(request, monkeypatch):
    monkeypatch.setattr(team_module, "_MESSAGE_BYTES", request.param)
    return Team(MPI.COMM_WORLD)


@pytest.mark.parametrize("count", [0, 1, 2, 50])
def test_sum_has_the_bits_of_one_process(team, count):
    terms = np.random.default_rng(0).standard_cauchy((count, 4, 3)) ** 5
    assert (
        team.sum(terms.__getitem__, count, (4, 3)).tobytes() == Team().sum(terms.__getitem__, count, (4, 3)).tobytes()
    )


@pytest.mark.parametrize("count", [0, 1, 7, 100])
def test_rows_and_map_reach_every_rank_in_order(team, count):
    expected = np.arange(3.0 * count).reshape(count, 3)
    np.testing.assert_array_equal(team.rows(lambda a, b: expected[a:b], np.empty((count, 3)), 4), expected)
    assert team.map(str, count) == [str(index) for index in range(count)]


def test_root_shares_arrays_that_stay_writable(team):
    result = team.on_root(lambda: {"rank": team.rank, "array": np.asfortranarray(np.arange(60.0).reshape(6, 10))})
    result["array"] += 1
    assert (result["rank"], result["array"][5, 9]) == (0, 60)


def test_named_sums_may_be_missing_on_some_ranks(team):
    sums = {}
    add_terms(sums, {"all": 1.0} | ({"last": [2.0, 3.0]} if team.rank == team.size - 1 else {}))
    totals = values_of(team.reduce_all(sums))
    assert (totals["all"], totals["last"].tolist(), team.max(team.rank)) == (team.size, [2, 3], team.size - 1)


def test_an_error_on_one_rank_is_raised_on_all_and_the_team_goes_on(team):
    with pytest.raises(InputError, match="only the last"), team.guard(), team.guard():
        if team.rank == team.size - 1:
            raise InputError("only the last")
        team.sum(float, 10)
    assert team.sum(float, 10) == 45


def test_collect_brings_the_rows_of_all_ranks_to_rank_0(team):
    rows = team.collect(np.full((team.rank, 2), -team.rank))
    expected = [[-rank] * 2 for rank in range(team.size) for _ in range(rank)]
    assert rows.tolist() == (expected if team.rank == 0 else [])


def test_gather_on_root_leaves_the_others_empty(team):
    expected = [{"rank": "r" * rank} for rank in range(team.size)]
    assert team.gather_on_root({"rank": "r" * team.rank}) == (expected if team.rank == 0 else [])


def test_rank_0_alone_reads_and_all_may_catch_its_error(team):
    calls = []

    @read_once
    def reader(name):
        calls.append(name)
        if name == "bad":
            raise InputError("no such file")
        return name.upper()

    with reading_together(team):
        with pytest.raises(InputError, match="no such file"):
            reader("bad")
        assert reader("good") == "GOOD"
    assert calls == (["bad", "good"] if team.rank == 0 else [])
