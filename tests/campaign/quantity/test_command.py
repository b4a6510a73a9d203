import shlex
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcstoch
from hpcstoch.campaign.quantity.forms import CallError
from hpcstoch.campaign.quantity.program_output import read_numbers
from hpcstoch.campaign.quantity.templates import Template, variables
from hpcstoch.io.layout import Axis, Layout
from hpcstoch.parallel import threads
from tests.campaign.quantity.solvers import job_with, values_of
from tests.campaign.toy_runs import cli


def script(text):
    Path("solve.sh").write_text(f"#!/bin/sh\n{text}\n")
    Path("solve.sh").chmod(0o755)


def test_inputs_reach_the_program_in_full_and_failed_folders_stay():
    script('[ "$1" = 2 ] && { echo "it diverged" >&2; exit 4; }\n[ "$1" = 3 ] || cp in/deck out\ncat copied')
    Path("deck").write_text("{{ values[1] }}\n")
    Path("copied").write_text("k = 1\nk = 2.5D+00 {{ stays }}\n")
    keys = """
        command = ["./solve.sh", "{{ number }}"]
        inputs = [{ file = "deck", template = true, name = "in/deck" }, { file = "copied" }, { export = "x.txt" }]
        outputs = { second = { read = "out" }, k = { pattern = 'k = (\\S+)' }, x = { read = "x.txt" } }
        on_failure = "record"
    """
    cli("run", job_with(keys, samples=5))
    result = hpcstoch.load("job.h5")
    assert result.failures == {2: "it exited with code 4 after writing 'it diverged'", 3: "it wrote no file out"}
    assert sorted(path.name for path in Path("job.h5.runs").iterdir()) == ["2", "3"]
    samples = result.samples[[0, 1, 4]]
    np.testing.assert_array_equal(values_of()[[0, 1, 4]], np.column_stack([samples[:, 1], [2.5] * 3, samples]))

    words = shlex.split(cli("slurm", "job.toml", "--array=2").partition("|| set -- ")[2].partition("\n\n")[0])
    options = [word for word in words if word.startswith("--set=")]
    cli("sample", "job.h5", "--samples=2", "-o", "task.h5", *options)
    np.testing.assert_array_equal(values_of("task.h5"), values_of()[:2])

    script("cp in/deck out; cat copied")
    cli("sample", "job.h5", "--samples=3", "-o", "more.h5")
    assert hpcstoch.load("more.h5").quantity is None
    cli("run", "job.toml", "--rerun-failed")
    assert not hpcstoch.load("job.h5").failures and not Path("job.h5.runs").exists()


def test_the_program_gets_the_users_environment(monkeypatch):
    monkeypatch.setitem(threads.settings_before_cap, "OMP_NUM_THREADS", "6")
    monkeypatch.setitem(threads.settings_before_cap, "MKL_NUM_THREADS", None)
    monkeypatch.setenv("PMI_FD", "9")
    monkeypatch.setenv("LICENCE", "42")
    script("echo starting; echo $OMP_NUM_THREADS ${MKL_NUM_THREADS:-0} ${PMI_FD:-0} $LICENCE")
    cli("run", job_with('command = ["./solve.sh"]', samples=1))
    assert values_of().tolist() == [[6, 0, 0, 42]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('command = ["sh -c ls"]', "no program 'sh -c ls'"),
        ('command = ["./absent"]', "there is no file"),
        ('command = ["sh", "{{ valeus }}"]', "Did you mean 'values'"),
        ('command = ["sh"]\ninputs = [{ export = "../x.csv" }]', "within the folder"),
        ('command = ["sh"]\noutputs.a.pattern = "("', "no regular expression"),
    ],
)
def test_a_faulty_command_is_refused(keys, message):
    assert message in cli("check", job_with(keys), expect=2)


def test_a_template_keeps_its_line_ends_and_names_a_faulty_line():
    layout = Layout((Axis("x", 2, np.array([0.0, 0.5])), Axis("component", 2, labels=("E", "nu"))))
    known = variables(np.array([[1, 0.1], [2, 0.2]]), layout, number=7, seed=1, folder=Path())
    text = "${#a} \udce9\r\n{% for e in columns.E %}\r\n{{ coordinates.x[loop.index0] }} {{ e }}\r\n{% endfor %}\r\n"
    assert Template(text, "deck").filled(known) == "${#a} \udce9\r\n0.0 1.0\r\n0.5 2.0\r\n"
    assert Template("{{ values }}", "deck").filled(known) == "1.0 0.1\n2.0 0.2"
    with pytest.raises(CallError, match="deck, line 2"):
        Template("\n{{ values[9] }}", "deck").filled(known)


@given(
    st.lists(st.floats(allow_nan=False), min_size=2), st.sampled_from([" ", ",", "; ", "\r\n"]), st.sampled_from("ED")
)
def test_numbers_read_back(numbers, separator, letter):
    assert read_numbers(separator.join(f"{x:.17E}".replace("E", letter) for x in numbers), "out") == numbers


def test_patterns_and_what_is_no_number():
    assert read_numbers("u 1.5-100\nu 2", "out", r"^u (\S+)", "all") == [1.5e-100, 2]
    for text in ("", "*****", "step 3"):
        with pytest.raises(CallError, match="number"):
            read_numbers(text, "out")


def test_the_example_gives_the_deflection_of_beam_theory():
    cli("example", "cantilever")
    result = hpcstoch.run("cantilever.toml", overrides={"samples": 3})
    x = (np.arange(20_000) + 0.5) / 10_000
    curvature = 10e3 * (2 - x) / (np.repeat(result.samples, 1000, axis=1) * 2e-4)
    np.testing.assert_allclose(result.outputs()["deflection"], 2 * (curvature * (2 - x)).mean(axis=1), rtol=1e-7)


def test_a_script_from_windows_is_named_as_such():
    script("")
    Path("solve.sh").write_bytes(b"#!/bin/sh\r\necho 1\r\n")
    assert "Windows line ends" in " ".join(cli("run", job_with('command = ["./solve.sh"]'), expect=2).split())


@pytest.mark.parametrize(("pattern", "advice"), [(r"u = \S+", "parentheses"), (r"v = (\S+)", "too wide")])
def test_a_pattern_that_catches_no_number_gets_its_own_advice(pattern, advice):
    with pytest.raises(CallError, match=advice):
        read_numbers("u = 1.5\nv = ******", "out", pattern)
