import os
import subprocess
import sys

import pytest

CALLER = "from hpcstoch.jit import kernel\nfrom callee import base\n@kernel\ndef answer():\n    return base() + 1\n"
PRINT_ANSWER_AND_MISSES = "from caller import answer; print(answer(), sum(answer.stats.cache_misses.values()))"


def start(folder, first=""):
    return subprocess.Popen(
        [sys.executable, "-B", "-c", first + PRINT_ANSWER_AND_MISSES], cwd=folder, stdout=subprocess.PIPE, text=True
    )


def define_base(folder, value):
    (folder / "callee.py").write_text(f"from hpcstoch.jit import kernel\n@kernel\ndef base():\n    return {value}\n")
    os.utime(folder / "callee.py", (value, value))


def test_one_process_compiles_for_all_and_a_changed_callee_or_damaged_cache_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "caller.py").write_text(CALLER)
    define_base(tmp_path, 1)
    together = [start(tmp_path) for _ in range(3)]
    assert sorted(process.communicate()[0] for process in together) == ["2 0\n", "2 0\n", "2 1\n"]
    define_base(tmp_path, 10)
    assert start(tmp_path).communicate()[0] == "11 1\n"
    for index in tmp_path.glob("cache/*/*.nbi"):
        os.truncate(index, 30)
    assert start(tmp_path).communicate()[0] == "11 1\n"


def test_a_failed_write_does_not_bring_old_code_back(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    room_for_an_index_only = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000)); "
    for value, first in [(1, ""), (20, room_for_an_index_only), (20, "")]:
        (tmp_path / "caller.py").write_text(f"from hpcstoch.jit import kernel\n@kernel\ndef answer(): return {value}")
        os.utime(tmp_path / "caller.py", (value, value))
        assert start(tmp_path, first).communicate()[0] == f"{value} 1\n"
    assert len(list(tmp_path.glob("cache/*/*.nbc"))) == 1


INTRINSIC = """
from numba import types
from numba.extending import intrinsic

@intrinsic
def base(_):
    return types.int64(), lambda context, *_: context.get_constant(types.int64, {value})
"""
CALLER_BY_MODULE = (
    "from hpcstoch.jit import kernel\nimport callee\n@kernel\ndef answer():\n    return callee.base() + 1\n"
)


@pytest.mark.parametrize("caller", [CALLER, CALLER_BY_MODULE], ids=["by name", "by module"])
def test_a_changed_intrinsic_is_noticed(tmp_path, monkeypatch, caller):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "caller.py").write_text(caller)
    for value in (1, 10):
        (tmp_path / "callee.py").write_text(INTRINSIC.format(value=value))
        os.utime(tmp_path / "callee.py", (value, value))
        assert start(tmp_path).communicate()[0] == f"{value + 1} 1\n"


ALLOCATING = "import numpy as np\nfrom hpcstoch.jit import kernel\n@kernel\ndef squares(n): return np.arange(n) ** 2\n"


def test_cached_code_runs_without_the_compiler_which_still_loads_for_new_types(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "allocating.py").write_text(ALLOCATING)
    start = "import sys; from allocating import squares; print(squares(3), 'numba.np.random.legacy' in sys.modules); "
    printed = [
        subprocess.check_output([sys.executable, "-c", start + then], cwd=tmp_path, text=True)
        for then in ("", "print(squares(2.0))")
    ]
    assert printed == ["[0 1 4] True\n", "[0 1 4] False\n[0. 1.]\n"]
