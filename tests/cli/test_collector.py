import subprocess
import sys

import pytest

JOB = 'method = "maxent"\nsamples = 10\n[maxent]\ndimension = 1\nbounds = [[0, 1]]\n'
JOB += 'constraints = [{ formula = "x[0]", value = 0.5 }]\n'
PROGRAM = "import gc; from hpcstoch.cli.main import main; code = main(); print(code, gc.isenabled())"


@pytest.mark.parametrize("words", [["run", "job.toml"], ["example"]])
def test_garbage_is_collected_again_once_a_command_has_started(tmp_path, words):
    (tmp_path / "job.toml").write_text(JOB)
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM, *words], cwd=tmp_path, text=True)
    assert printed.splitlines()[-1] == "0 True"
