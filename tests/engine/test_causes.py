"""Problems that a solver could wrongly fail, or refuse for the wrong reason."""

import re
import subprocess
import sys

import numpy as np
import pytest

import ptlpinn as ptl
from ptlpinn.engine.api.dispatch import ROUTES
from study.pipeline.sources import ROOT
from study.references.closed_forms import cooling_wall

L, X = np.linspace, np.linspace(0, 1, 41)


@pytest.mark.parametrize("t", [L(0, 1, 2001), [0, 1e-4, 1], [0, 1e-6, 1]])
def test_a_wall_seen_just_after_it_is_cooled(t):
    sol = ptl.solve(
        ptl.PDE(lambda t, x, u: u.xx, 1, (0, 1), (ptl.Neumann(0), ptl.Robin(1, 1))), t, X
    )
    assert sol.success and np.abs(sol.y - cooling_wall(1, X, np.array(t))).max() < 1e-6


@pytest.mark.parametrize("t", [L(0, 1, 5001), np.array([0, 0.5, 0.50001, 1])])
def test_a_source_seen_just_after_it_is_switched_on(t):
    sol = ptl.solve(
        ptl.PDE(lambda t, x, u: u.xx + np.where(t > 0.5, 8, 0), 0, (0, 1), (0, 0)), t, X
    )
    k = np.pi * np.arange(1, 8000, 2)
    fading = 32 / k**3 * np.sin(np.outer(X, k)) @ np.exp(-np.outer(k**2, (t - 0.5).clip(0)))
    assert sol.success and np.abs(sol.y - (4 * X * (1 - X))[:, None] + fading).max() < 1e-6


def pulse(t):
    return np.exp(-(((t - 0.4) / 0.08) ** 2))


def speed(x):
    return np.where(x < 0.52, 1, 2)


@pytest.mark.parametrize(
    "rhs, initial, ends, cause",
    [
        (lambda t, x, u: -(speed(x) * u).x, 0, (pulse, None), "the field itself jumps"),
        (lambda t, x, u: x * (1 - x) * u.xx, np.square, (None, None), "falls only as x does not"),
        (lambda t, x, u: -u.x, 0, (None, 1), "x = 0.*flows in there"),
        (lambda t, x, u: -u * u.x, lambda x: 2 + x, (None, 1), "x = 0.*flows in there"),
        (lambda t, x, u: -u.x, np.sin, (0, 5), "x = 1.*flows out there"),
    ],
)
def test_a_refusal_names_the_true_cause(rhs, initial, ends, cause):
    with pytest.raises(ValueError, match=cause):
        ptl.solve(ptl.PDE(rhs, initial, (0, 1), ends), L(0, 1.5, 31), X)


def test_the_flux_that_the_refusal_suggests_follows_its_characteristics():
    t = L(0, 1.5, 31)
    sol = ptl.solve(ptl.PDE(lambda t, x, w: -speed(x) * w.x, 0, (0, 1), (pulse, None)), t, X)
    delay = np.minimum(X, 0.26 + X / 2)[:, None]
    assert sol.success and np.abs(sol.y - pulse(t - delay)).max() < 1e-6


@pytest.mark.parametrize(
    "squared", [lambda z: abs(z) ** 2, lambda z: np.hypot(z.real, z.imag) * np.abs(z)]
)
def test_multiple_scales_through_a_modulus(squared):
    problem = ptl.ODESystem.from_rhs(
        lambda t, z: (1e-4 + 1j) * z - (1e-4 + 0.1j) * z * squared(z), [0.5 + 0j]
    )
    t = L(0, 1e5, 11)
    sol, grown = ptl.solve(problem, t, method="multiple_scales"), 0.75 + 0.25 * np.exp(2e-4 * t)
    exact = 0.5 * np.exp((1e-4 + 1j) * t - (0.5 + 500j) * np.log(grown))
    assert sol.success and np.abs(sol.y[0] - exact).max() < 1e-6


OVERLAPPING = """
import threading
import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_info, threadpool_limits
from ptlpinn.process import one_blas_thread

def counts():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

def other():
    with one_blas_thread():
        entered.set()
        left.wait()

entered, left, thread = threading.Event(), threading.Event(), threading.Thread(target=other)
with threadpool_limits(2):
    before = counts()
    with one_blas_thread():
        inside = counts()
        thread.start()
        entered.wait()
    left.set()
    thread.join()
    assert inside == {1} and counts() == before, (before, inside, counts())
"""


def test_overlapping_solves_leave_blas_as_it_was():
    subprocess.run([sys.executable, "-c", OVERLAPPING], check=True, timeout=60)


def test_the_routes_are_those_of_the_manual_in_order():
    section = (ROOT / "docs/engine.md").read_text("utf-8").split("## Which route")[1].split("##")[0]
    assert re.findall(r"^\| `(\w+)` \|", section, re.M) == [route.__name__ for route in ROUTES]
