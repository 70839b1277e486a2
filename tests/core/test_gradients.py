"""`paper.Solver.jacobian`, and solves on tensors."""

import numpy as np
import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck

import ptlpinn as ptl
from study.paper.cases import Sine
from study.references.burgers import burgers, cole_hopf
from study.references.classical import reference

system = ptl.ODESystem.from_rhs
T = np.linspace(0, 4, 9)
T_PDE, X = np.linspace(0, 2, 5), np.linspace(0, 2, 6)
DUFFING = ptl.Oscillator(0.4, 0.3, forcing=np.cos)


def leaf(value):
    return torch.tensor(value, dtype=torch.float64, requires_grad=True)


def logistic(t, y, rate, capacity):
    return rate * y * (1 - y / capacity)


def growth(rate, capacity, start):
    return capacity / (1 + (capacity / start - 1) * torch.exp(-rate * torch.tensor(T)))


def differences(function, value, step=1e-5):
    return (function(value + step) - function(value - step)) / (2 * step)


@pytest.mark.parametrize("about", [None, "auto", 0.5])
def test_the_jacobian_of_logistic_growth(about):
    solver = ptl.paper.Solver(system(logistic, [0.1], (1, 1)), T, about=about)
    found = solver.jacobian(["args", "y0"], args=(np.array([1.01, 3]), 2), y0=[0.2])
    assert found["args"].shape == (2, 1, 9, 2) and found["y0"].shape == (2, 1, 9, 1)
    for k, rate in enumerate([1.01, 3.0]):
        exact = torch.autograd.functional.jacobian(growth, (leaf(rate), leaf(2.0), leaf(0.2)))
        np.testing.assert_allclose(found["args"][k, 0].T, exact[:2], atol=1e-7)
        np.testing.assert_allclose(found["y0"][k, 0, :, 0], exact[2], atol=1e-7)


NAMED = [
    (ptl.Oscillator(0.1, 2, v0=0.3), ["x0", "v0", "epsilon", "zeta", "omega0"]),
    (ptl.LotkaVolterra(0.5, 2, 1), ["x0", "y0", "alpha", "epsilon"]),
]


@pytest.mark.parametrize("problem, names", NAMED)
def test_the_jacobian_by_each_name(problem, names):
    found = ptl.paper.Solver(problem, T).jacobian(names)
    for name in names:
        exact = differences(
            lambda v, n=name: reference(problem.replaced({n: v}), T), getattr(problem, name), 1e-4
        )
        np.testing.assert_allclose(found[name], exact, atol=1e-5)


def test_the_jacobian_by_a_matrix_and_its_refusals():
    problem = ptl.ODESystem(np.diag([1.0, 2]), None, [1, 3])
    solver = ptl.paper.Solver(problem, T)
    found = solver.jacobian("linear")["linear"]
    np.testing.assert_allclose(found[0, :, 0, 0], -T * np.exp(-T), atol=1e-8)
    np.testing.assert_allclose(found[0, :, 0, 1], 3 * (np.exp(-2 * T) - np.exp(-T)), atol=1e-8)
    with pytest.raises(ValueError, match="did you mean 'epsilon'"):
        solver.jacobian("epsilom")
    with pytest.raises(TypeError, match="all numbers"):
        ptl.paper.Solver(system(lambda t, y, f: -f(y), [1], (np.sin,)), T).jacobian("args")
    with pytest.warns(ptl.ConvergenceWarning, match="cannot resolve"):
        ptl.paper.Solver(system(lambda t, y: y**2, [1]), T).jacobian("y0")


@pytest.fixture(scope="module")
def flow():
    options = dict(backbone="paper_kpp", points=26, about="auto")
    return ptl.paper.Solver(burgers(0.075, 0.3, 0.01), T_PDE, X, **options)


def test_the_jacobian_of_a_pde_holds_that_of_its_start(flow):
    found = flow.jacobian("args")["args"]
    for k, unit in enumerate(np.eye(3)):
        exact = differences(lambda s, e=unit: cole_hopf(T_PDE, X, *(flow.problem.args + s * e)), 0)
        assert abs(found[..., k] - exact).max() < 1e-3 * abs(exact).max()


def test_gradcheck_on_a_pde(flow):
    args = [leaf(0.08), leaf(0.31), leaf(0.0)]
    assert gradcheck(lambda *args: flow.solve(args=args).y, args)


def test_gradcheck_on_a_pde_about_zero():
    solver = ptl.paper.Solver(burgers(0.075, 0.3, 0), T_PDE, X, backbone="paper_kpp", points=20)
    assert gradcheck(
        lambda a, b: solver.solve(args=(0.075, a, b)).y,
        [leaf(0.3), leaf(0.01)],
        eps=1e-3,
        atol=1e-4,
    )
    kpp = ptl.paper.Solver(
        ptl.FisherKPP(0.1, 0.3, Sine(1)), T_PDE, X, backbone="paper_kpp", points=20
    )
    assert gradcheck(
        lambda e, end: kpp.solve(epsilon=e, boundary=(end, 0)).y, [leaf(0.3), leaf(0.01)]
    )


@pytest.mark.parametrize("options", [{}, {"initial_conditions": "uniform"}, {"about": "auto"}])
def test_gradcheck_on_every_number_of_an_oscillator(options):
    solver = ptl.paper.Solver(DUFFING, T, **options)

    def solve(zeta, omega0, epsilon, x0, v0, cube):
        fields = dict(zeta=zeta, omega0=omega0, epsilon=epsilon, x0=x0, v0=v0)
        return solver.solve(**fields, nonlinearity={3: cube}).y

    numbers = (0.41, 1.02, 0.3, 0.95, 0.05, 1.1)
    tensors = list(map(leaf, numbers))
    np.testing.assert_allclose(solve(*tensors).detach(), solve(*numbers), atol=1e-11)
    assert gradcheck(solve, tensors, fast_mode=True) and gradgradcheck(
        solve, tensors, fast_mode=True
    )


MATRICES = ptl.ODESystem(
    [[0, -1], [1, 0.5]],
    lambda y: [0, np.sin(y[0]) ** 2],
    [0.5, 0],
    0.2,
    [0, 0.1],
    [[1, 0.1], [0, 2]],
)
FIELDS = [
    (MATRICES, dict(linear=MATRICES.linear, mass=MATRICES.mass, forcing=[0, 0.1], y0=[0.5, 0])),
    (ptl.LotkaVolterra(0.5, 1.1, 1), dict(alpha=0.5, x0=1.1, y0=0.95, epsilon=0.5)),
    (system(lambda t, y: -y * np.log(y), [1.2]), dict(y0=[1.25])),
    (DUFFING, dict(x0=[0.9, 1, 1.05], epsilon=0.3)),
    (DUFFING, dict(zeta=[0.4, 0.42, 0.4], v0=[0, 0.1, 0.05])),
]


@pytest.mark.parametrize("about", [None, "auto"])
@pytest.mark.parametrize("problem, fields", FIELDS)
def test_gradcheck_on_any_field(problem, fields, about):
    solver = ptl.paper.Solver(problem, T, method="standard", about=about)

    def solve(*values):
        return solver.solve(**dict(zip(fields, values, strict=True))).y

    tensors = list(map(leaf, fields.values()))
    np.testing.assert_allclose(solve(*tensors).detach(), solver.solve(**fields).y, atol=1e-10)
    if about is None and "zeta" in fields:  # whose differences would put members on other inverses
        tensors[0] = tensors[0].detach()
    assert gradcheck(solve, tensors, fast_mode=True)


def test_a_member_that_is_expanded_again_has_its_gradient():
    solver = ptl.paper.Solver(system(logistic, [0.1], (1, 1)), T, about="auto", order=8)
    rates, capacity = leaf([1.01, 5]), leaf(1.0)
    found = torch.autograd.grad(solver.solve(args=(rates, capacity)).y.sum(), (rates, capacity))
    exact = torch.autograd.grad(growth(rates[:, None], capacity, 0.1).sum(), (rates, capacity))
    np.testing.assert_allclose(torch.hstack(found), torch.hstack(exact), rtol=1e-6)


def test_tensors_in_lists_and_beside_a_batch_of_functions():
    solver = ptl.paper.Solver(system(logistic, [0.1], (1, 1)), T, about="auto", order=8)
    assert gradcheck(
        lambda r, y: solver.solve(args=[(r, 1.0), (1.02, r)], y0=[y]).y, [leaf(1.0), leaf(0.1)]
    )
    for about in (None, "auto"):
        forced = ptl.paper.Solver(DUFFING, T, about=about)
        assert gradcheck(
            lambda x0, s=forced: s.solve(x0=x0, forcing=[np.cos, np.cos]).y, [leaf([1, 1.02])]
        )


def test_a_problem_that_is_made_with_tensors_follows_an_optimiser():
    rate = torch.tensor(0.9, requires_grad=True)
    solver = ptl.paper.Solver(system(logistic, [0.1], (rate, 1)), T, about="auto", order=8)
    first = solver.solve()
    data = growth(1.0, 1, 0.1).float()
    optimiser = torch.optim.LBFGS([rate], line_search_fn="strong_wolfe")

    def loss():
        optimiser.zero_grad()
        value = torch.nn.functional.mse_loss(solver.solve().y[0], data)
        value.backward()
        return value

    optimiser.step(loss)
    assert rate.item() == pytest.approx(1, abs=1e-3) and first.error < 1e-8
    batch = solver.solve(args=(np.array([0.9, 1]), 1), epsilon=[1, 1]).y
    np.testing.assert_allclose(batch[1, 0], data, atol=1e-5)


def test_all_that_a_result_offers_works_on_tensors():
    zeta = torch.tensor([0.4, 0.5], requires_grad=True)
    found = ptl.paper.solve(ptl.Oscillator(zeta, 0.1), T)
    assert found.y.dtype == torch.float32 and found.y.requires_grad and found.error.max() < 1e-5
    assert torch.allclose(found.corrections.sum(1), found.y, atol=1e-6)
    assert torch.allclose(found(T, derivative="t")[:, 0], found.y[:, 1], atol=1e-5)
    assert "shape (2, 2, 9)" in repr(found) and len(found.plot().lines) == 4


def test_the_series_runs_on_the_device_of_its_parameters(flow):
    """The meta device holds no numbers, and refuses to mix with any tensor that does."""
    sweep, values = flow._setup.batch_solver._read(
        flow.problem.replaced({"args": (0.1, 0.2, 0)}), {}
    )
    on_meta = {name: torch.tensor(value, device="meta") for name, value in values.items()}
    series = sweep.about.series(on_meta, 4)
    assert series.at(flow._setup.output.points, [""])[""].device.type == "meta"


def test_whatever_cannot_follow_a_gradient_says_so():
    undamped = ptl.paper.Solver(ptl.Oscillator(0, 0.1), T)
    with pytest.raises(TypeError, match='x0 needs a gradient.*method="standard"'):
        undamped.solve(x0=leaf(1.0))
    with pytest.raises(TypeError, match="nor a shift"):
        ptl.paper.Solver(DUFFING, T, shift=0.1).solve(x0=leaf(1.0))
    with pytest.raises(TypeError, match="t holds a tensor that needs a gradient"):
        ptl.paper.solve(DUFFING, leaf(T))
    with pytest.raises(TypeError, match="cannot be the domain"):
        ptl.paper.solve(ptl.FisherKPP(0.1, 0, 0, leaf(2.0)), T, X, backbone="paper_kpp", points=9)
    switching = system(lambda t, y, k: -y if k > 0 else y, [1], (1.0,))
    with pytest.raises(ValueError, match="switch"):
        ptl.paper.Solver(switching, T, about=0).solve(args=(leaf(1.0),))
    # A tensor that needs none was always taken for its numbers.
    np.testing.assert_array_equal(undamped.solve(x0=torch.tensor(1.0)).y, undamped.solve().y)


@pytest.mark.parametrize("about", [None, "auto"])
def test_a_solve_for_inference_leaves_later_gradients_whole(about):
    solver = ptl.paper.Solver(DUFFING, T, about=about)
    with torch.inference_mode():
        solver.solve(x0=torch.tensor(1.01, dtype=torch.float64), epsilon=torch.tensor(0.3))
    assert gradcheck(lambda x0, e: solver.solve(x0=x0, epsilon=e).y, [leaf(1.01), leaf(0.3)])
