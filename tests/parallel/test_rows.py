import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

from hpcstoch.parallel.rows import Rows
from hpcstoch.parallel.team import Team


def tiles_of(count, tile, size, rank):
    team, tiles = Team(), []
    team.size, team.rank = size, rank
    rows = Rows(team, count, tile)
    rows.fill(rows.empty(), lambda numbers: tiles.append(numbers.tolist()) or 0, rows.own)
    return tiles


@given(st.integers(1, 300), st.integers(1, 70), st.integers(1, 9))
def test_every_number_of_ranks_gets_the_same_even_tiles(count, tile, size):
    alone = tiles_of(count, tile, 1, 0)
    lengths = list(map(len, alone))
    assert [row for each in alone for row in each] == list(range(count))
    assert max(lengths) <= min(tile, min(lengths) + 1)
    assert [tiles_of(count, tile, size, rank) for rank in range(size)] == [alone[rank::size] for rank in range(size)]


@pytest.mark.mpi
@pytest.mark.parametrize("shape", [(1, 1), (2, 37), (41, 5, 3), (19, 23, 2, 2)])
@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_parts_join_and_transpose(shape, unit):
    team, array = Team(MPI.COMM_WORLD), unit * np.random.default_rng(0).random(shape)
    rows, columns = Rows(team, shape[0], 4), Rows(team, shape[1], 3)
    np.testing.assert_array_equal(rows.whole(rows.part(array)), array)
    np.testing.assert_array_equal(columns.whole(rows.transposed(rows.part(array), columns)), array.swapaxes(0, 1))


@pytest.mark.mpi
@pytest.mark.parametrize("count", [1, 5, 200])
def test_sums_have_the_bits_of_one_process(count):
    array = np.random.default_rng(0).standard_cauchy((count, 3)) ** 3
    alone, shared = (Rows(Team(comm), count, 3) for comm in (None, MPI.COMM_WORLD))
    part = shared.part(array)
    assert shared.dot(part, part) == alone.dot(array, array) == pytest.approx(np.sum(array**2))
    sums = [rows.sum(lambda tile: tile.sum(axis=0), rows.part(array), shape=(3,)) for rows in (alone, shared)]
    assert sums[0].tobytes() == sums[1].tobytes()
    np.testing.assert_allclose(sums[0], array.sum(axis=0))
