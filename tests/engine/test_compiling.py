"""How the engine is loaded and compiled: lazily, without Numba's hooks, and beside a fork."""

import os
import shutil
import subprocess
import sys

import pytest

from study.pipeline.outputs import ROOT


def python(code, *arguments, cwd=ROOT, **environment):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    options = dict(cwd=cwd, env=os.environ | environment, text=True, timeout=600)
    done = subprocess.run(command, capture_output=True, **options)
    assert done.returncode == 0, done.stderr
    return done


LAZY = """
import sys
import ptlpinn as ptl
problem = ptl.ODESystem.from_rhs(lambda t, y: [y[1], -4 * y[0]], [1, 0])
repr(problem), ptl.PDE(lambda t, x, u: u.xx, 1, (0, 1)), ptl.load_backbone("smooth")
assert "solve" in dir(ptl) and not hasattr(ptl, "solver")
assert not [name for name in sys.modules if name.startswith(("numba", "ptlpinn.engine"))]
assert problem.linear.tolist() == [[0, -1], [4, 0]]
from ptlpinn import *
assert solve(problem, [0, 1]).success and issubclass(ConvergenceWarning, RuntimeWarning)
"""


def test_the_engine_is_loaded_only_when_it_is_needed():
    python(LAZY)


MISSING = """
import sys
sys.modules["ptlpinn.engine.jit.hooks"] = None
import numpy as np
from ptlpinn.engine.bases.features import default_features
basis = default_features().basis(24)
head = basis.respond(np.array([2.0]))[0, -1]  # of z' + 2z = 0, from 1
assert np.abs(head @ basis.values - np.exp(-2 * basis.nodes)).max() < 1e-8
"""

FAILING = """
from ptlpinn.engine.jit import hooks
def changed(*_):
    raise RuntimeError("a hook has changed")
hooks._never_inline = changed  # which only the longer helpers reach, in the middle of compiling
from tests.every_route import ode_stepper
ode_stepper()
"""


@pytest.mark.parametrize("code", [MISSING, FAILING], ids=["missing", "failing"])
def test_without_numbas_private_hooks(code, tmp_path):
    printed = python(code, NUMBA_CACHE_DIR=str(tmp_path)).stderr
    assert printed.count("cannot take its quicker way") == 1


SMALL_KERNEL = """
import sys
import numpy as np
from ptlpinn.engine.bases.basis import polynomials
assert polynomials.__code__.co_filename.startswith(sys.argv[1])
assert polynomials(np.array([0.5]), 3).ravel().tolist() == [1, 0.5, -0.5]
"""


def test_the_cache_notices_an_edit_to_any_file(tmp_path):
    package = tmp_path / "ptlpinn"
    shutil.copytree(ROOT / "ptlpinn", package, ignore=shutil.ignore_patterns("__pycache__"))

    def compiles():
        return "compiling" in python(SMALL_KERNEL, tmp_path, cwd=tmp_path).stderr

    assert compiles() and not compiles()
    (package / "engine/new_folder").mkdir()
    for name in ("engine/outcome.py", "engine/new_folder/new.py", "paper/lindstedt.py"):
        with open(package / name, "a") as file:
            file.write("\nEDITED = True\n")
        assert compiles(), name


FORKING = """
import os, signal, sys, threading, time, warnings
import numpy as np
import ptlpinn as ptl
warnings.simplefilter("ignore", DeprecationWarning)  # of forking beside a thread
t = np.linspace(0, 1, 20)

def solve():
    assert abs(ptl.solve(ptl.Oscillator(), t, order=0).y[0] - np.cos(t)).max() < 1e-6

def compile_a_kernel():
    from ptlpinn.engine.bases.basis import polynomials
    polynomials(t, 3)

if sys.argv[1] == "compile_a_kernel":
    ptl.solve  # so that the fork falls in the compiling, and not in the import
first_use = globals()[sys.argv[1]]
thread, children = threading.Thread(target=first_use), []
thread.start()
while thread.is_alive() and len(children) < 6:
    time.sleep(0.02)
    if not (child := os.fork()):
        signal.alarm(60)
        other = threading.Thread(target=first_use)  # a new thread must get the lock too
        other.start(), other.join(), first_use()
        os._exit(0)
    children.append(child)
thread.join()
assert children and not any([os.waitpid(child, 0)[1] for child in children])
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
@pytest.mark.parametrize("first_use", ["solve", "compile_a_kernel"])
def test_a_fork_during_another_threads_first_use(first_use, tmp_path):
    cache = {} if first_use == "solve" else {"NUMBA_CACHE_DIR": str(tmp_path)}
    python(FORKING, first_use, **cache)


IMPORTING = """
import sys
from ptlpinn import process
from tests import every_route
unguarded = []

def note(event, arguments):
    if event == "import" and not process.lock._is_owned():
        unguarded.append(arguments[0])

sys.addaudithook(note)
every_route.ode_stepper(), every_route.every_other_route()
assert not unguarded, unguarded
"""


def test_a_solve_imports_only_under_the_lock_that_a_fork_waits_for():
    """A child that is forked in the middle of an import hangs when it needs that module."""
    python(IMPORTING)
