import shutil
import subprocess
import sys
from pathlib import Path
from subprocess import PIPE

import pytest

from hpcstoch.cli import console
from hpcstoch.cli.main import COMMANDS
from hpcstoch.cli.shipped import shipped_folder
from hpcstoch.methods.registry import METHODS
from tests.support import cli, command

EXAMPLES = sorted(path.stem for path in shipped_folder("jobs").glob("*.toml"))


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_help_of_every_command_imports_nothing_heavy():
    probe = (
        "import sys; from hpcstoch.cli.main import COMMANDS, main\n"
        "assert all(main([name, '--help']) == 0 for name in COMMANDS)\n"
        "assert not {'numpy', 'h5py', 'pydantic'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("usage:") == len(COMMANDS)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("rnu job.toml", "Did you mean 'run'"),
        ("run", "required: JOB.toml"),
        ("run job.toml", "no such job file"),
        ("run job.toml --walltime soon", "not a wall time"),
        ("run job.toml --set samples", "not KEY=VALUE"),
        ("info out.h5", "no such file"),
        ("example circle", "Did you mean 'circles'"),
    ],
)
def test_a_wrong_command_says_what_to_do(words, message):
    assert message in cli(*words.split(), expect=2)


def test_every_method_has_an_example():
    listed = {line.split()[1] for line in cli("example").splitlines()[: len(EXAMPLES)]}
    assert listed == set(METHODS) - {"toy"}


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_comes_with_what_it_needs(name):
    if name == "calculix" and not shutil.which("ccx"):
        pytest.skip("needs CalculiX")
    cli("example", name, "-o", "here")
    assert "is valid" in cli("check", f"here/{name}.toml")


def test_an_edited_example_is_not_replaced():
    cli("example", "circles")
    cli("example", "circles")
    Path("circles.toml").write_text("mine")
    assert "exists and differs" in cli("example", "circles", expect=2)
    assert Path("circles.toml").read_text() == "mine"


def test_a_batch_script_is_valid_shell_and_takes_no_directive_from_its_arguments():
    cli("example", "circles")
    for kind in ((), ("--requeue",), ("--array", 4)):
        cli(
            "slurm",
            "circles.toml",
            *kind,
            "--result",
            "it's $HOME.h5",
            "--time",
            "90m",
            "-o",
            "job.sbatch",
            "--overwrite",
        )
        assert "#SBATCH --time=1:30:00\n" in Path("job.sbatch").read_text()
        subprocess.run(["bash", "-n", "job.sbatch"], check=True)
    assert "not a SLURM name" in cli("slurm", "circles.toml", "--account", "a\n#SBATCH --hold", expect=2)


def test_doctor_finds_a_launcher_that_works():
    text = cli("doctor")
    assert "starts 2 ranks in one world" in text or "which works" in text


@pytest.mark.parametrize(("style", "most_lines"), [("lines", 40), ("bar", 0)])
def test_an_hour_of_progress_takes_few_lines(monkeypatch, capsys, style, most_lines):
    now = [0.0]
    monkeypatch.setenv("HPCSTOCH_PROGRESS", style)
    monkeypatch.setattr(console.time, "monotonic", lambda: now[0])
    reporter = console.Console()
    for second in range(3600):
        now[0] = second
        reporter.fitting("iteration") if second < 60 else reporter.sampling(second, 3600)
    reporter.close()
    printed = capsys.readouterr().err
    assert "fit" in printed and "sampling" in printed and printed.count("\n") <= most_lines


def test_a_table_of_counts_and_labels_from_its_notes_to_its_exports():
    rows = [f"T{row},{2 + row % 11},{'ab'[row % 3 == 0]},{row % 11 + row**2 % 7 / 3}" for row in range(40)]
    Path("tests.csv").write_text("\n".join(["name,bolts,steel,load", *rows]))
    Path("twice.py").write_text("def quantity(row):\n    return 2 * row[0]\n")
    Path("job.toml").write_text("""
        method = "optimize"
        data = { file = "tests.csv" }
        optimize = { design = ["bolts", "steel"], objective = "load", sets = 1, estimator = "linear" }
        quantity = { file = "twice.py" }
    """)
    checked = cli("check", "job.toml")
    assert checked.count("not used") == 1 and "not used: 'name'." in checked
    assert "calls of your solver" in checked
    cli("run", "job.toml", expect=(0, 3))

    cli("export", "job.h5", "-o", "rows.csv", "--quantity")
    cells = [line.split(",") for line in Path("rows.csv").read_text().splitlines()[1:]]
    assert all(row[0].isdigit() for row in cells)
    assert {cell for row in cells for cell in row if '"' in cell} == {'"a"', '"b"'}

    ask = ["conditional", "job.h5", "--columns=load", "--estimator=linear", "--sets=0", "--given"]
    assert "'bolts' is given as 4.5, but the data have only whole numbers" in cli(*ask, "bolts=4.5")
    assert "warning" not in cli(*ask, "bolts=4")


def test_the_dates_of_a_series_are_said_to_be_its_times():
    cli("example", "field-seasons")
    checked = cli("check", "field-seasons.toml")
    assert "the time of each row is read from 'date'" in checked and "not used" not in checked


def test_a_run_whose_reader_has_gone_ends_without_a_message():
    cli("example", "circles")
    with subprocess.Popen(command("run", "circles.toml", "--set=samples=0"), stdout=PIPE, stderr=PIPE) as process:
        process.stdout.close()
        assert b"error" not in process.stderr.read().lower()
    assert "the model, no samples" in cli("info", "circles.h5")
