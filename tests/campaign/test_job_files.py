import contextlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hpcstoch.campaign.job_files import apply_overrides, load_job, parse_setting
from hpcstoch.errors import InputError
from tests.campaign import toy  # noqa: F401  (registers the method)
from tests.support import cli

JOB = 'method = "toy"  # \N{MICRO SIGN}\nseed = 3\n[toy]\nwidth = 4\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_job_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "job.toml").write_bytes(JOB.replace("\n", newline).encode(encoding))
    assert load_job(tmp_path / "job.toml") == load_job({"method": "toy", "seed": 3, "toy": {"width": 4}})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('method = "plum"', "Did you mean 'plom'"),
        ('metod = "toy"', "Did you mean 'method' for 'metod'"),
        ('method = "toy"\nsampels = 3', "sampels: unknown key. Did you mean 'samples'"),
        ('method = "toy"\nwidth = 3', "Did you mean 'toy.width'"),
        (JOB + "blok = 2", "toy.blok: unknown key. Did you mean 'block'"),
        (JOB + "samples = 2", "move it above the first"),
        ('method = "toy"\nsamples = -1', "samples: should be greater than or equal to 0, not -1"),
        ('method = "toy"\nsamples = true', "samples: should be a valid integer"),
        ('method = "toy"\ntoy = 1', "toy: should be a { table } with keys such as width"),
        ('method = "toy"\noutput.precision = "singel"', "Did you mean 'single'"),
        (
            'method = "toy"\nquantity = { file = "job.tml" }',
            "quantity.file: there is no file .* Did you mean 'job.toml'",
        ),
        ('method = "toy"\nquantity = {}', "quantity: give either `file`"),
        (JOB + 'file = "C:\\data\\x.csv"', "line 5.*\n.*\n.*single quotes"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_faulty_job_names_the_key_and_the_remedy(tmp_path, text, message):
    (tmp_path / "job.toml").write_text(text)
    with pytest.raises(InputError, match=message) as caught:
        load_job(tmp_path / "job.toml")
    assert "job.toml" in str(caught.value)


def test_settings_are_toml_or_text_and_reach_into_lists():
    content = {"a": [{"b": 1}, {"b": 2}]}
    apply_overrides(content, dict(map(parse_setting, ["a[1].b=[1, 2.5]", "a.0.b=exp(-r)", "c.d=true"])))
    assert content == {"a": [{"b": "exp(-r)"}, {"b": [1, 2.5]}], "c": {"d": True}}
    with pytest.raises(InputError, match="a has no entry '2'"):
        apply_overrides(content, {"a.2.b": 0})


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, len(JOB)), st.binary(max_size=6), st.text(max_size=12))
def test_damaged_jobs_and_settings_raise_nothing_but_input_errors(tmp_path, place, noise, setting):
    (tmp_path / "job.toml").write_bytes(JOB.encode()[:place] + noise + JOB.encode()[place:])
    with contextlib.suppress(InputError):
        assert load_job(tmp_path / "job.toml", dict([parse_setting(f"toy.{setting}=1")])).method == "toy"


def test_a_key_with_units_is_told_to_take_quotes(tmp_path):
    path = tmp_path / "job.toml"
    path.write_text("fixed = { depth [mm] = 6 }\n")
    assert 'spaces or brackets needs "quotes"' in cli("check", path, expect=2)
