"""The units of a tabulated spectrum, as the job and the file's heading spell them."""

import numpy as np
import pytest

from hpcstoch.core.validation import validate_arguments
from hpcstoch.io.accelerograms import acceleration_in_g
from hpcstoch.methods.accelerogram.spectra import SpectrumTable


def table(**keys):
    return validate_arguments(SpectrumTable, keys, "spectrum")


@pytest.mark.parametrize(
    ("units", "at_one_second"),
    [("ft/s2", 0.3048), ("FT/SEC/SEC", 0.3048), ("mm/s²", 1e-3), ("Gal", 0.01), ("ft/sec", 0.3048 * 2 * np.pi)],
)
def test_usual_spellings_are_understood(units, at_one_second):
    spectrum = table(table=[[0.5, 2], [1, 1]], units=units)
    assert spectrum.at(np.array([1.0]), 0.05) == pytest.approx(at_one_second)


def test_a_velocity_is_no_acceleration():
    assert acceleration_in_g("cm/sec") is None and acceleration_in_g("in/s2") == pytest.approx(1 / 386.0886)


@pytest.mark.parametrize("heading", ["T (sec),Sa (ft/s2)", "T,Sa [ft/s^2]", "T,Sa\n(s),(ft/s2)"])
def test_a_heading_in_other_units_is_pointed_out(tmp_path, heading):
    path = tmp_path / "site.csv"
    path.write_text(f"{heading}\n0.1,30.5\n0.5,35.1\n1,20.2\n")
    (note,) = table(file=path, units="g").notes()
    assert 'set units = "ft/s^2"' in note
    assert not table(file=path, units="ft/s^2").notes()
