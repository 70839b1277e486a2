"""The graph against the function that it came from, on seeded random expressions."""

import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ptlpinn as ptl
from ptlpinn.engine.tracing import operations
from ptlpinn.engine.tracing.equation import Request
from ptlpinn.engine.tracing.evaluate import tabulate
from ptlpinn.engine.tracing.problems import equation_of
from study.references.classical import reference

SMOOTH = [
    *("{} + {}", "{} - {}", "{} * {}", "{} / (2 + ({}) ** 2)", "-({})", "({}) ** 3"),
    *("np.sin({})", "math.cos({})", "np.tanh({})", "np.arctan({})", "math.exp(-(({}) ** 2))"),
    *("np.log(1 + ({}) ** 2)", "np.sqrt(1 + ({}) ** 2)", "(1 + ({}) ** 2) ** 0.3"),
    *("np.array([{}, {}]) @ [0.5, -2]", "np.linalg.norm([{}, 1])", "np.sum(y[:2] * ({}))"),
]
ROUGH = [
    *("abs({})", "np.sign({})", "({}) % 0.7", "np.floor({})", "min({}, {})", "np.maximum({}, {})"),
    *("np.where({} > 0.1, {}, 1)", "np.clip({}, -0.5, 0.4)", "({} if {} < 0.2 else 0.3)"),
    *("np.interp({}, [-1, 0, 2], [1, 3, -2])", "np.roll(y, 1)[0] * ({})"),
]


def expression(rng, forms, leaves, depth):
    if depth == 0:
        return rng.choice([*leaves, f"{rng.normal():.3f}"])
    form = rng.choice(forms)
    parts = (expression(rng, forms, leaves, depth - 1) for _ in range(form.count("{}")))
    return f"({form.format(*parts)})"


@pytest.mark.parametrize("seed", range(60))
def test_the_graph_gives_the_values_of_its_function(seed):
    rng, leaves = np.random.default_rng(seed), ["t", "y[0]", "y[1]", "y[2]"]
    slopes = ", ".join(expression(rng, SMOOTH + ROUGH, leaves, 3) for _ in range(3))
    fun = eval(f"lambda t, y: [{slopes}]", {"np": np, "math": math})
    equation = equation_of(ptl.ODESystem.from_rhs(fun, rng.normal(size=3)), Request(split=False))
    assert all(node[0] != operations.CALL for node in equation.model.graph.nodes)
    t, y = rng.normal(size=(1, 40)), rng.normal(size=(1, 3, 40))
    found = tabulate(equation.model.program, equation.parameters, t, y)[0]
    np.testing.assert_allclose(found.T, list(map(fun, t[0], y[0].T)), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("seed", range(15))
def test_its_expansion_is_right_through_the_order(seed, quiet):
    """With every term right, the series of order 3 has an error of ε⁴ or less."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 20)
    term = expression(rng, SMOOTH, ["y[0]", "y[1]"], 2)
    N = eval(f"lambda y: [y[0] * y[1], {term}]", {"np": np, "math": math})
    errors = []
    for epsilon in (0.08, 0.04):
        problem = ptl.ODESystem([[0, -1], [1, 0.5]], N, [0.7, 0.4], epsilon)
        series = ptl.solve(problem, t, method="standard", order=3, tol=1e-11)
        errors.append(np.abs(series.y - reference(problem, t)).max())
    assert errors[1] < errors[0] / 12 + 1e-10


def test_an_edit_to_a_helper_renames_every_kernel(tmp_path):
    """Numba's cache is keyed by that name."""
    copy = shutil.copytree(
        Path(ptl.__file__).parent,
        tmp_path / "ptlpinn",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    script = "import ptlpinn.engine.api, ptlpinn.engine.jit.kernels as k\n"
    script += "print(*(kernel.function.__qualname__ for kernel in k.Kernel.every))"

    def names():
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-c", script]
        return set(subprocess.check_output(command, cwd=tmp_path, env=environment).split())

    before = names()
    with open(copy / "engine" / "single_window" / "maps.py", "a") as file:
        file.write("# edited\n")
    assert before and not before & names()


@pytest.mark.parametrize(
    "level", [lambda y: np.interp(y[0], [0, 2], [0, 2]), lambda y: (np.ones((2, 2)) / 2 @ y)[0]]
)
def test_a_branch_on_a_table_or_a_product_is_traced(level):
    problem = ptl.ODESystem.from_rhs(lambda t, y: -y if level(y) > 0.5 else -2 * y, [1, 1])
    sol = ptl.solve(problem, [0, 2])
    assert "Python" not in sol.message
    np.testing.assert_allclose(sol.y[:, 1], 2 * np.exp(-4), atol=1e-6)


def test_rounding_at_an_equilibrium_is_no_fault_of_the_trace():
    t, starts = np.linspace(0, 3000, 50), np.linspace(0.1, 2, 20)[:, None]
    sol = ptl.solve(ptl.ODESystem.from_rhs(lambda t, y: np.exp(-y) - y**3, starts), t)
    last = sol.y[:, 0, -1]
    assert "Python" not in sol.message and np.allclose(np.exp(-last), last**3)
