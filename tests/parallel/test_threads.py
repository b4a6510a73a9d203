import os
import subprocess
import sys

import pytest

from hpcstoch.parallel.threads import THREAD_VARIABLES

PROGRAM = """{before}
from hpcstoch.parallel.threads import cap_before_import, one_thread
cap_before_import()
with one_thread():
    import sys, numpy
    has_searched = "threadpoolctl" in sys.modules
    from threadpoolctl import threadpool_info
    print(has_searched, max(pool["num_threads"] for pool in threadpool_info()))
"""


@pytest.mark.parametrize(("before", "expected"), [("", "False 1"), ("import numpy", "True 1")])
def test_libraries_are_searched_for_only_if_they_were_loaded_before_the_cap(before, expected):
    environment = os.environ | dict.fromkeys(THREAD_VARIABLES, "2")
    words = [sys.executable, "-c", PROGRAM.format(before=before)]
    assert subprocess.check_output(words, env=environment, text=True).strip() == expected
