"""The example jobs, and their results in a folder that git ignores."""

import shutil
import subprocess
import sys
from pathlib import Path

from hpcstoch.campaign.api import load
from hpcstoch.campaign.result import Result

ROOT = Path(__file__).parents[2]
_WORK = ROOT / "build/gallery"


def jobs() -> dict[str, str]:
    """The text of each, by its name."""
    paths = sorted((ROOT / "jobs").glob("*.toml"), key=lambda path: path.stem)
    return {path.stem: path.read_text(encoding="utf-8") for path in paths}


def result_of(name: str) -> Result:
    """Runs the example, unless the same job has a result already. Delete its folder to run it with newer code."""
    folder = _WORK / name
    job = folder / f"{name}.toml"
    output = folder / f"{name}.h5"
    is_current = output.exists() and job.read_text(encoding="utf-8") == jobs()[name] and load(output).ok
    if not is_current:
        shutil.rmtree(folder, ignore_errors=True)
        for arguments in (["example", name, "-o", str(folder)], ["run", str(job), "-o", str(output)]):
            if subprocess.run([sys.executable, "-m", "hpcstoch", *arguments]).returncode:
                sys.exit(f"The example {name} did not reach a checked result.")
    return load(output)
