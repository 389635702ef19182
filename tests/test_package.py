import doctest
import importlib
import os
import pkgutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.helpers import ROOT

MODULES = [module.name for module in pkgutil.walk_packages(lx.__path__, "lexis.")]


def python(*arguments, cwd, **environment):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "Agg"} | environment
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_import_loads_no_heavy_library(tmp_path):
    loaded = python("-c", "import sys, lexis; print(*sys.modules)", cwd=tmp_path).split()
    assert not {"statsmodels", "lifelines", "numba", "matplotlib"} & set(loaded)


def test_the_examples_in_the_docstrings():
    names = {"lx": lx, "np": np, "pd": pd}
    results = [
        doctest.testmod(importlib.import_module(name), extraglobs=names, optionflags=doctest.NORMALIZE_WHITESPACE)
        for name in MODULES
    ]
    assert sum(result.attempted for result in results) > 20
    assert sum(result.failed for result in results) == 0


def test_kernels_work_where_no_cache_can_be_written():
    from lexis._support.jit import kernel

    scope = {}
    exec("def double(x): return 2 * x", scope)  # numba finds no folder for a function without a file.
    assert kernel(scope["double"])(2) == 4


@pytest.mark.parametrize("name", ["quickstart"])
def test_the_quick_start_runs(tmp_path, name):
    assert "Transplanted" in python("-W", "error::UserWarning", str(ROOT / "vignettes" / f"{name}.py"), cwd=tmp_path)
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000
