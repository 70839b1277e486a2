"""Sensitivities against central differences of a converged reference."""

import dataclasses

import numpy as np
import pytest

import ptlpinn as ptl
from study.experiments.challenges import pendulum, van_der_pol
from study.paper.cases import ROWS, T_ODE
from study.references.burgers import burgers, cole_hopf
from study.references.classical import reference

OSCILLATOR = ["x0", "v0", "epsilon", "zeta", "omega0"]
SYSTEM = ptl.ODESystem(
    [[1, -1], [2, 0.3]], lambda y: [y[0] * y[1], y[0] ** 3], [1, 0.2], 0.3, mass=[[1, 0.2], [0, 2]]
)
CASES = {
    "undamped": (ROWS["undamped"].problem, OSCILLATOR),
    "damped": (ROWS["zeta_0.4"].problem, OSCILLATOR),
    "stiff": (ROWS["zeta_30"].problem, OSCILLATOR),
    "strong": (ptl.Oscillator(0.05, 5, forcing=np.cos), OSCILLATOR),
    "sine": (ptl.Oscillator(0.1, 1, nonlinearity=np.sin), OSCILLATOR),
    "predators": (ROWS["lotka_volterra"].problem, ["x0", "y0", "alpha", "epsilon"]),
    "system": (SYSTEM, ["y0", "epsilon", "linear"]),
    "van der Pol": (ptl.ODESystem.from_rhs(van_der_pol, [2, 0], (1,)), ["y0"]),
    "pendulum": (ptl.ODESystem.from_rhs(pendulum, [2, 0], (0.2, 0.5)), ["y0"]),
    "kpp": (ROWS["kpp"].problem, ["epsilon", "diffusion"]),
    "wave": (ROWS["wave"].problem, ["epsilon", "speed"]),
}


@pytest.mark.parametrize("case", CASES)
def test_against_differences(case):
    problem, names = CASES[case]
    grid = ROWS[case].grid if case in ("kpp", "wave") else (T_ODE,)
    for name, found in ptl.Solver(problem, *grid).jacobian(names).items():
        value = np.array(getattr(problem, name))
        for index in np.ndindex(value.shape):
            step = np.zeros(value.shape)
            step[index] = 1e-5
            up, down = (
                reference(dataclasses.replace(problem, **{name: v}), *grid, points=32)
                for v in (value + step, value - step)
            )
            wanted = (up - down) / 2e-5
            assert np.abs(found[(..., *index)] - wanted).max() <= 1e-4 * np.abs(wanted).max(), name


def test_fields_and_batches():
    solver = ptl.Solver(ptl.Oscillator(), T_ODE)
    found = solver.jacobian("x0", omega0=[1, 2])["x0"]
    np.testing.assert_allclose(found[:, 0], np.cos(np.outer([1, 2], T_ODE)), atol=1e-6)


def test_a_failure_leaves_nan():
    solver = ptl.Solver(ptl.Oscillator(epsilon=-1, x0=3), T_ODE)
    with pytest.warns(ptl.ConvergenceWarning):
        assert np.isnan(solver.jacobian(["x0", "zeta"])["zeta"]).all()


def test_an_unknown_name():
    with pytest.raises(ValueError, match="did you mean 'zeta'"):
        ptl.Solver(ptl.Oscillator(), T_ODE).jacobian("zetta")


@pytest.mark.parametrize("case, name", [("damped", "zeta"), ("predators", "alpha")])
def test_a_changed_operator(case, name):
    problem, names = CASES[case]
    found = ptl.Solver(problem, T_ODE).jacobian(names, **{name: 0.23})
    wanted = ptl.Solver(dataclasses.replace(problem, **{name: 0.23}), T_ODE).jacobian(names)
    np.testing.assert_allclose(list(found.values()), list(wanted.values()), atol=1e-5)


def test_a_start_that_takes_the_args():
    t, x = np.linspace(0, 2, 5), np.linspace(0, 2, 6)
    solver = ptl.Solver(burgers(0.075, 0.3, 0.01), t, x)
    members = [(0.05, 0.4, 0.05), (0.1, 0.2, -0.05)]
    exact = [cole_hopf(t, x, *member) for member in members]
    np.testing.assert_allclose(solver.solve(args=members).y, exact, atol=1e-6)
    np.testing.assert_allclose(solver.solve(args=members[0]).y, exact[0], atol=1e-6)
    many = np.random.default_rng(0).uniform([0.05, 0.2, -0.05], [0.1, 0.4, 0.05], (300, 3))
    found = solver.solve(args=tuple(many.T)).y
    np.testing.assert_allclose(found, [cole_hopf(t, x, *member) for member in many], atol=1e-6)

    slopes = solver.jacobian("args", args=members[0])["args"]
    for k, step in enumerate(1e-6 * np.eye(3)):
        up, down = (cole_hopf(t, x, *(members[0] + sign * step)) for sign in (1, -1))
        np.testing.assert_allclose(slopes[..., k], (up - down) / 2e-6, atol=2e-5)
    with pytest.raises(TypeError, match=r"initial must be a function of \(x, args\[0\]\)"):
        ptl.PDE(lambda t, x, u, k: u.xx, lambda x, k, a: a, (0, 1), args=(1,))


def test_a_tensor_that_needs_a_gradient_is_refused():
    import torch

    zeta = torch.tensor(0.4, requires_grad=True)
    with pytest.raises(TypeError, match="zeta holds a tensor.*ptlpinn.paper"):
        ptl.solve(ptl.Oscillator(zeta), [0, 1])
    with pytest.raises(TypeError, match="zeta holds a tensor"):
        ptl.Solver(ptl.Oscillator(), [0, 1]).solve(zeta=zeta)


def test_the_method_expands_about_a_solution_and_has_the_same_jacobian():
    problem, t = ptl.Oscillator(0.1, 5), np.linspace(0, 5, 21)
    rough = ptl.solve(problem, t, tol=1e-2)
    solver, exact = ptl.paper.Solver(problem, t, about=rough), ptl.Solver(problem, t, tol=1e-10)
    np.testing.assert_allclose(solver.solve().y, exact.solve().y, atol=1e-8)
    np.testing.assert_allclose(*(s.jacobian("zeta")["zeta"] for s in (solver, exact)), atol=1e-7)
