"""What a new process sees: imports, the disk cache, and an install that cannot be written to."""

import os
import shutil
import subprocess
import sys

import pytest

from cases import ROOT

pytestmark = pytest.mark.compiled

ASK = "import numpy, leafseq_kernels.timing.complexity as c\n"
ASK += "print(c.free_time(numpy.array([[1, 0, 2]])))"


def run(code, **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.fixture
def copy(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(
        ROOT / "kernels/leafseq_kernels", tmp_path / "leafseq_kernels", ignore=ignore
    )


def test_import_is_light(tmp_path):
    heavy = {"scipy.optimize", "matplotlib", "pydicom", "tqdm", "dask"}
    code = f"import sys, leafseq; print({heavy} & set(sys.modules))"
    assert run(code, NUMBA_CACHE_DIR=str(tmp_path)) == "set()"
    assert not list(tmp_path.rglob("*.nbc"))


def test_the_cache_is_used_until_an_imported_file_changes(copy):
    code = ASK + "; print(len(c.free_time.stats.cache_hits))"
    environment = {"PYTHONPATH": str(copy.parent), "NUMBA_CACHE_DIR": str(copy.parent / "cache")}
    assert run(code, **environment).split() == ["3", "0"]
    assert run(code, **environment).split() == ["3", "1"]
    with open(copy / "support/constraints.py", "a") as file:
        file.write("MAX_ENTRY = 1\n")
    assert run(code, **environment).split() == ["-1", "0"]


def test_cache_files_that_changed_places_are_ignored(tmp_path):
    code = ASK + "; print(c.free_time(numpy.array([[1.5]])))"
    run(code, NUMBA_CACHE_DIR=str(tmp_path))
    first, second = tmp_path.rglob("*.free_time-*.nbc")
    contents = first.read_bytes(), second.read_bytes()
    first.write_bytes(contents[1])
    second.write_bytes(contents[0])
    assert run(code, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["3", "1.5"]


def test_runs_with_nowhere_to_cache(copy):
    blocked = copy / "__pycache__"
    blocked.touch()  # Not even root can make a folder in a file.
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert run(ASK, PYTHONPATH=str(copy.parent), **folders) == "3"
