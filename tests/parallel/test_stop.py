import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcstoch.errors import InputError
from hpcstoch.parallel.stop import parse_walltime


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 5400), ("2:30", 150), ("1:30:00", 5400), ("2-12", 216000), ("1-0:30", 88200), ("45s", 45), ("1.5h", 5400)],
)
def test_wall_times_read_as_in_sbatch(text, seconds):
    assert parse_walltime(text) == seconds


@given(st.integers(1, 10**7))
def test_the_full_form_round_trips(seconds):
    text = f"{seconds // 86400}-{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    assert parse_walltime(text) == seconds


@pytest.mark.parametrize("text", ["", "0", "-5", "1:2:3:4", "soon", "inf"])
def test_other_text_is_refused(text):
    with pytest.raises(InputError, match="not a wall time"):
        parse_walltime(text)
