"""Compiling kernels from their annotations."""

import os
import subprocess
import sys

import numpy as np
import pytest

from skhmtsr._core import jit

KERNEL = """
from skhmtsr._core.jit import Vec64, kernel

@kernel
def doubled(values: Vec64) -> float:
    return 2 * values[0]
"""


def test_one_compilation_serves_writable_and_read_only_arrays(monkeypatch):
    made, compile_ = [], jit._compile
    monkeypatch.setattr(jit, "_compile", lambda *a: made.append(compile_(*a)) or made[-1])
    # A function without a source file cannot be cached, as if no folder were writable.
    exec(KERNEL, namespace := {})
    assert not made
    values = np.array([2.0])
    assert namespace["doubled"](values) == 4
    values.flags.writeable = False
    assert namespace["doubled"](values) == 4
    assert [len(function.signatures) for function in made] == [1]
    with pytest.raises(TypeError):
        namespace["doubled"](np.ones(1, dtype=np.float32))


def test_kernels_run_when_no_cache_folder_can_be_made(tmp_path):
    (tmp_path / "twice.py").write_text(KERNEL)
    # A file in the folder's place stops even an administrator.
    (blocked := tmp_path / "__pycache__").touch()
    folders = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], str(blocked / "cache"))
    code = "import numpy, twice; print(twice.doubled(numpy.ones(1)))"
    path = os.pathsep.join([str(tmp_path), *sys.path])
    environment = os.environ | folders | {"PYTHONPATH": path}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "2.0\n", done.stderr
    assert not list(tmp_path.rglob("*.nbi"))


def test_index_helpers():
    assert jit.offsets([2, 0, 3]).tolist() == [0, 2, 2, 5]
    assert jit.runs(np.array([7, 1, 4]), np.array([2, 0, 3])).tolist() == [7, 8, 4, 5, 6]
