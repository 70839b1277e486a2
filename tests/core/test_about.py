"""A series about any solution, against converged references."""

import math
import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ptlpinn as ptl
from ptlpinn.expressions.expression import DERIVATIVES, Parameter, State
from ptlpinn.expressions.graph import Expansion, Graph
from ptlpinn.expressions.remainder import split_about
from ptlpinn.method.oneshot import OneShot
from study.paper.cases import Sine
from study.references.burgers import burgers, cole_hopf
from study.references.classical import reference
from study.references.errors import peak_error

system = ptl.ODESystem.from_rhs
T = np.linspace(0, 6, 60)
T_PDE, X = np.linspace(0, 2, 11), np.linspace(0, 2, 21)
ON_A_SMALL_NETWORK = dict(backbone="paper_kpp", points=26)


def truth(fun, y0, t, args=()):
    return solve_ivp(fun, t[[0, -1]], y0, "DOP853", t, args=args, rtol=1e-12, atol=1e-14).y


@pytest.fixture
def inversions(monkeypatch):
    calls, invert = [], OneShot.__init__
    monkeypatch.setattr(OneShot, "__init__", lambda *a: calls.append(1) or invert(*a))
    return calls


def logistic(t, y, rate=1, capacity=1):
    return rate * y * (1 - y / capacity)


def sir(t, y):
    infections = 0.3 * y[0] * y[1] / 1000
    return [-infections, infections - 0.1 * y[1], 0.1 * y[1]]


def kepler(t, y):
    cube = (y[0] ** 2 + y[1] ** 2) ** 1.5
    return [y[2], y[3], -y[0] / cube, -y[1] / cube]


def lorenz(t, y):
    return [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]


TEXTBOOK = {
    "logistic": (logistic, [0.1], 10),
    "SIR": (sir, [999, 1, 0], 60),
    "pendulum": (lambda t, y: [y[1], -math.sin(y[0])], [2, 0], 10),
    "van der Pol": (lambda t, y: [y[1], (1 - y[0] ** 2) * y[1] - y[0]], [2, 0], 10),
    "lynx": (lambda t, y: [(0.55 - 0.028 * y[1]) * y[0], (0.024 * y[0] - 0.8) * y[1]], [34, 6], 20),
    "Michaelis–Menten": (lambda t, y: -y / (0.5 + y), [5], 10),
    "cooling": (lambda t, y: -2.2e-12 * (y**4 - 300.0**4), [1200], 480),
    "Kepler": (kepler, [0.5, 0, 0, 3**0.5], 2 * np.pi),
    "Lorenz": (lorenz, [1, 1, 1], 2),
    "forced": (lambda t, y: -(y**3) + (2 if t < 100 else 0) * math.cos(t), [0], 10),
}


@pytest.mark.parametrize("name", TEXTBOOK)
def test_auto_solves_a_textbook_model(name):
    fun, y0, end = TEXTBOOK[name]
    t = np.linspace(0, end, 101)
    found = ptl.paper.solve(system(fun, y0), t, about="auto")
    assert peak_error(found.y, truth(fun, y0, t)) < 1e-6 and found.error < 1e-6
    np.testing.assert_allclose(found.corrections.sum(axis=0), found.y, atol=1e-9 * found.y.max())


@pytest.mark.parametrize("problem", [ptl.FisherKPP(0.1, 2, Sine(1)), ptl.Wave(1, 3, Sine(1))])
def test_auto_solves_a_strongly_nonlinear_pde(problem):
    t = np.linspace(0, 5, 21)
    found = ptl.paper.solve(problem, t, X, about="auto")
    assert peak_error(found.y, reference(problem, t, X), True) < 1e-3


@pytest.mark.parametrize(
    "problem", [ptl.Oscillator(0, 5), ptl.LotkaVolterra(2, 3, 1), ptl.Oscillator(0.1, 3, x0=0)]
)
def test_auto_takes_the_papers_odes_in_the_users_own_states(problem):
    found = ptl.paper.solve(problem, T, about="auto", backbone="paper_undamped")
    assert abs(found.y - reference(problem, T)).max() < 1e-6 and found.frequency is None


@pytest.mark.parametrize(
    "fun, y0, end",
    [
        (lambda t, y: y**2, [1], 2),
        (lambda t, y: [y[1], 10 * (1 - y[0] ** 2) * y[1] - y[0]], [2, 0], 30),
    ],
)
def test_what_the_network_cannot_resolve_warns(fun, y0, end):
    t = np.linspace(0, end, 50)
    with pytest.warns(ptl.ConvergenceWarning, match="cannot resolve.*ptlpinn.solve"):
        assert ptl.paper.solve(system(fun, y0), t, about="auto").error > 0.05


def test_a_solver_warns_of_a_member_that_blows_up_and_still_solves_the_others():
    t = np.linspace(0, 2, 21)
    solver = ptl.paper.Solver(system(lambda t, y: y**2, [0.2]), t, about="auto")
    with pytest.warns(ptl.ConvergenceWarning, match="some members.*ptlpinn.solve"):
        found = solver.solve(y0=[[0.4], [1]])
    np.testing.assert_allclose(found.y[0, 0], 1 / (2.5 - t), rtol=1e-8)
    assert found.error[0] < 1e-8 and found.error[1] > 0.05

    poor = ptl.paper.Solver(system(lambda t, y: y**2, [1]), t, about="auto")
    with pytest.warns(ptl.ConvergenceWarning, match="cannot resolve"):
        poor.solve()
    np.testing.assert_allclose(poor.solve(y0=[0.4]).y[0], 1 / (2.5 - t), rtol=1e-8)


def growth(t, rate=1, capacity=1, start=0.1):
    return capacity / (1 + (capacity / start - 1) * np.exp(-rate * t))


CENTRES = {
    "a result": lambda: ptl.paper.solve(system(logistic, [0.11]), T, about="auto"),
    "a function": lambda: lambda t: growth(t, 1.05),
    "SciPy's": lambda: solve_ivp(logistic, (0, 6), [0.1], rtol=1e-2, dense_output=True).sol,
}


@pytest.mark.parametrize("kind", CENTRES)
def test_one_series_about_a_known_solution(kind, inversions):
    about = CENTRES[kind]()
    inversions.clear()
    found = ptl.paper.solve(system(logistic, [0.1]), T, about=about, order=8)
    assert abs(found.y[0] - growth(T)).max() < 1e-7 and len(inversions) == 1
    assert abs(found.corrections[0, 0] - [np.ravel(about(t))[0] for t in T]).max() < 1e-3


def test_a_constant_state_and_a_function_of_t_and_x():
    found = ptl.paper.solve(system(logistic, [0.9]), T, about=1, order=10)
    assert abs(found.y[0] - growth(T, start=0.9)).max() < 1e-9

    def heat(t, x):
        return 0.3 * np.exp(-0.075 * np.pi**2 / 4 * t) * np.sin(np.pi / 2 * x)

    found = ptl.paper.solve(
        burgers(0.075, 0.3, 0), T_PDE, X, about=heat, order=10, **ON_A_SMALL_NETWORK
    )
    assert abs(found.corrections[0] - heat(T_PDE, X[:, None])).max() < 1e-5
    assert abs(found.y - cole_hopf(T_PDE, X, 0.075, 0.3, 0)).max() < 1e-3


BAD = [
    ("about must be", dict(about="Auto")),
    ("one number or 1", dict(about=[1, 2])),
    ("about must be finite", dict(about=np.nan)),
    ("about must return one", dict(about=lambda t: [t, t])),
    ("cannot go with", dict(about=1, shift=1)),
    ("cannot go with", dict(about=1, method="lindstedt")),
    ("cannot go with", dict(about="auto", initial_conditions="uniform")),
]


@pytest.mark.parametrize("message, options", BAD)
def test_a_bad_about(message, options):
    with pytest.raises(ValueError, match=message):
        ptl.paper.solve(system(logistic, [0.1]), T, **options)


def test_a_solution_that_cannot_serve():
    solver = ptl.paper.Solver(system(logistic, [0.9]), T / 2, about=1)
    with pytest.raises(ValueError, match="over the whole domain"):
        ptl.paper.solve(solver.problem, T, about=solver.solve())
    with pytest.raises(ValueError, match="no batch"):
        ptl.paper.solve(solver.problem, T / 2, about=solver.solve(y0=[[0.9], [1.1]]))
    with pytest.raises(ValueError, match="singular on the solution"):
        ptl.paper.solve(system(lambda t, y: -y * np.log(y), [1]), T, about=-1)


def pendulum(t, y, gravity, damping, frequency):
    return [y[1], -gravity * np.sin(y[0]) - damping**2 * y[1] + 0.1 * np.cos(frequency * t)]


@pytest.fixture(scope="module")
def swing():
    problem = system(pendulum, [2, 0], (1, 0.4, 1.5))
    return problem, ptl.paper.solve(problem, T, about="auto")


@pytest.mark.parametrize("order", [1, 2, 3, 4])  # past these the error is that of the reference
def test_the_error_falls_as_the_next_power_of_the_change(swing, order):
    problem, centre = swing
    changes = np.array([0.005, 0.01])
    args = (1 + changes, 0.4 - changes, 1.5 + changes)
    y0 = np.column_stack([2 - changes, changes])
    found = ptl.paper.Solver(problem, T, about=centre, order=order).solve(args=args, y0=y0)
    exact = [truth(pendulum, y0[k], T, [each[k] for each in args]) for k in range(2)]
    errors = [peak_error(y, wanted) for y, wanted in zip(found.y, exact, strict=True)]
    assert np.log2(errors[1] / errors[0]) == pytest.approx(order + 1, abs=0.1)
    assert order > 3 or np.allclose(found.error, errors, rtol=0.1)


SMALL = np.array([-0.02, 0, 0.03])
DUFFING = ptl.Oscillator(0.1, 2, forcing=0.1)
MATRICES = ptl.ODESystem(
    [[0, -1], [1, 0.5]], lambda y: [0, y[0] ** 3], [1, 0], 2, [0, 1], np.eye(2)
)
SWEEPS = [
    (DUFFING, dict(zeta=0.1 + SMALL, omega0=1 - SMALL, x0=1 + SMALL)),
    (DUFFING, dict(epsilon=2 + SMALL, forcing=0.1 + SMALL, v0=SMALL, nonlinearity={3: 1 + SMALL})),
    (DUFFING, dict(forcing=[lambda t, c=c: 0.1 + c * np.cos(t) for c in SMALL], x0=1 + SMALL)),
    (ptl.LotkaVolterra(0.5, 2, 1), dict(alpha=0.5 + SMALL, y0=1 + SMALL)),
    (ptl.LotkaVolterra(0.5, 2, 1), dict(epsilon=0.5 + SMALL)),
    (
        MATRICES,
        dict(linear=MATRICES.linear + SMALL[:, None, None], forcing=[0, 1] + SMALL[:, None]),
    ),
    (MATRICES, dict(mass=np.eye(2) + SMALL[:, None, None], epsilon=2 + SMALL)),
]


@pytest.mark.parametrize("problem, fields", SWEEPS)
def test_a_batch_over_any_numbers_needs_no_new_inverse(problem, fields, inversions):
    solver = ptl.paper.Solver(problem, T, about="auto", order=10)
    inversions.clear()
    found = solver.solve(**fields)
    assert not inversions and found.corrections.shape == (3, 11, 2, len(T))
    for k in range(3):
        assert peak_error(found.y[k], reference(problem.replaced(fields).take(k), T)) < 1e-6
    assert found.error.max() < 1e-6 and found.residual.max() < 1e-6


def test_a_batch_of_pdes_whose_start_takes_the_args(inversions):
    solver = ptl.paper.Solver(burgers(0.075, 0.3, 0), T_PDE, X, about="auto", **ON_A_SMALL_NETWORK)
    inversions.clear()
    members = [(0.065, 0.33, 0.02), (0.085, 0.27, -0.02)]
    found = solver.solve(args=members)
    exact = np.array([cole_hopf(T_PDE, X, *member) for member in members])
    assert not inversions and abs(found.y - exact).max() < 1e-4 and found.error.max() < 1e-3

    plain = ptl.paper.Solver(solver.problem, T_PDE, X, order=10, **ON_A_SMALL_NETWORK)
    assert abs(plain.solve(args=members).y - exact).max() < 2e-3


def test_a_batch_of_diffusions_and_ends(inversions):
    problem = ptl.FisherKPP(0.1, 1, 0.5, boundary=(0.5, 0.5))
    solver = ptl.paper.Solver(problem, T_PDE, X, about="auto", **ON_A_SMALL_NETWORK)
    inversions.clear()
    found = solver.solve(diffusion=0.1 + SMALL / 3, boundary=(0.5 + SMALL / 9, 0.5))
    assert not inversions
    alone = ptl.paper.solve(
        problem.replaced(dict(diffusion=0.11, boundary=(0.5 + 0.03 / 9, 0.5))),
        T_PDE,
        X,
        about="auto",
        **ON_A_SMALL_NETWORK,
    )
    assert abs(found.y[2] - alone.y).max() < 1e-3 < abs(found.y[2] - found.y[1]).max()


def test_auto_expands_a_far_member_again_and_any_other_centre_warns(inversions):
    problem = system(logistic, [0.1], (1, 1))
    rates = np.array([1.01, 4, 0.99])
    exact = growth(T, rates[:, None])
    solver = ptl.paper.Solver(problem, T, about="auto")
    found = solver.solve(args=(rates, 1))
    assert abs(found.y[:, 0] - exact).max() < 1e-8
    assert abs(found.corrections[1, 1:]).max() < 1e-7 < abs(found.corrections[0, 1]).max()
    inversions.clear()
    solver.solve(args=(1.02, 1))
    assert not inversions
    with pytest.warns(ptl.ConvergenceWarning, match='too far.*about="auto"'):
        ptl.paper.Solver(problem, T, about=solver.solve()).solve(args=(rates, 1))


def test_a_batch_that_is_given_at_once_is_expanded_about_its_middle(inversions):
    starts = np.linspace(0.09, 0.11, 300)
    solver = ptl.paper.Solver(system(logistic, starts[:, None]), T, about="auto")
    inversions.clear()
    found = solver.solve()
    assert abs(found.y[:, 0] - growth(T, start=starts[:, None])).max() < 1e-6 and not inversions
    assert abs(found.corrections[149:151, 1]).max(axis=(1, 2)).min() < 1e-9


def powers(t, y, count):
    return -sum(y**n for n in range(1, count + 1))


ARGS = {
    "an array": (lambda t, y, p: p[0] * y - p[1] * y**2, np.array([1.0, 1]), np.array([1.02, 0.9])),
    "a dict": (lambda t, y, p: p["r"] * y - y**2, {"r": 1.0}, {"r": 1.02}),
    "math": (lambda t, y, k: math.exp(k) * y - y**2, 0.0, 0.02),
    "a switch": (lambda t, y, k: y - y**2 if k > 0 else -y, 1.0, -1.0),
    "a count": (powers, 2, 3),
    "an exponent": (lambda t, y, n: -((y - 0.3) ** n), 3, 1),
    "a function": (lambda t, y, f: f(y) - y**2, np.sin, np.tanh),
}


@pytest.mark.parametrize("kind", ARGS)
def test_args_of_any_kind(kind):
    fun, first, other = ARGS[kind]
    solver = ptl.paper.Solver(system(fun, [0.1], (first,)), T, about="auto", order=8)
    found = solver.solve(args=[(other,), (first,)]).y
    assert peak_error(found[0], truth(fun, [0.1], T, (other,))) < 1e-5
    assert peak_error(found[1], truth(fun, [0.1], T, (first,))) < 1e-8
    assert peak_error(solver.solve(args=(other,)).y, found[0]) < 1e-8


def test_a_function_is_read_at_each_solve_and_never_later():
    capacity, pulse = [1.0], [0.0]

    def fun(t, y, rate):
        return logistic(t, y, rate, capacity[0]) + pulse[0] * np.exp(-4 * (t - 5) ** 2)

    solver = ptl.paper.Solver(system(fun, [0.1], (1.0,)), T, about="auto", order=8)
    rates = np.array([1.01])
    first = solver.solve(args=(rates,))
    rates[0] = 2
    for changed, value in ((capacity, 1.02), (capacity, 2.0), (pulse, 0.01)):
        changed[0] = value
        assert peak_error(solver.solve(args=(1.01,)).y, truth(fun, [0.1], T, (1.01,))) < 1e-7
    assert first.error < 1e-8


def test_a_forcing_is_read_at_each_solve():
    strength = [0.1]
    problem = ptl.Oscillator(0.2, 2, forcing=lambda t: strength[0] * np.cos(t))
    solver = ptl.paper.Solver(problem, T, about="auto", order=8)
    first = solver.solve()
    strength[0] = 0.12
    assert peak_error(solver.solve().y, reference(problem, T)) < 1e-7 and first.error < 1e-8


def test_other_units_give_the_same_answer():
    def fun(t, y):
        return [1e3 * 1e9 * y[1], -1e3 * np.sin(y[0] / 1e6) / 1e3]

    found = ptl.paper.solve(system(fun, [2e6, 0]), T / 1e3, about="auto").y
    assert peak_error(found / [[1e6], [1e-3]], truth(TEXTBOOK["pendulum"][0], [2, 0], T)) < 1e-8


def test_a_solver_and_its_result_can_be_pickled():
    solver = ptl.paper.Solver(system(logistic, [0.1]), T, about="auto")
    found = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(solver)).solve(y0=[[0.1], [0.5]])))
    np.testing.assert_allclose(found(1.234)[:, 0], growth(1.234, start=np.array([0.1, 0.5])))
    assert found.error.max() < 1e-8


@pytest.mark.parametrize("seed", range(20))
def test_the_remainder_has_the_terms_of_the_whole_expression(seed):
    """With the parameter as one more state, the plain expansion gives the same series."""
    rng = np.random.default_rng(seed)
    steps = [(rng.choice([*DERIVATIVES, "+", "*", "/"]), *rng.random(2)) for _ in range(5)]

    def build(u, v, p):
        nodes = [u, v, p * u]
        for name, *shares in steps:
            a, b = (nodes[int(share * len(nodes))] for share in shares)
            pairs = {"+": a + b * p, "*": a * b, "/": a / (b * b + 1)}
            nodes.append(pairs[name] if name in pairs else (a * a / 9 + 0.5).apply(name))
        return nodes[-1] * nodes[-2]

    at = {"t": np.zeros(3)}
    terms = rng.uniform(-0.5, 0.5, (7, 3, 3))  # of each order and state, at each point
    terms[:, 2] = np.array([0.3, 0.2, 0, 0, 0, 0, 0])[:, None]
    whole = Expansion(Graph([build(*map(State, range(3)))]), at)
    wanted = [whole.next_term(lambda k, _, u=u: u[k])[0] for u in terms]

    graph = Graph([build(State(0), State(1), Parameter("p", 0.3))])
    (split,) = split_about(graph, lambda k, _: terms[0, k], at)
    moved = at | {"p": np.array(0.5)}
    remainder = Expansion(Graph([split.remainder]), moved)
    found = [split.value, Graph([split.of_parameters]).at(moved).get(0, 0)]
    found += [remainder.next_term(lambda k, _, u=u: u[k])[0] for u in terms[1:-1]]
    for n in range(1, 7):
        found[n] = found[n] + sum(c * terms[n, k] for (k, _), c in split.of_states.items())
    np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-12)


STARTS = {
    "math": lambda x, a: a * math.sin(math.pi * x / 2),
    "a branch": lambda x, a: a * np.sin(np.pi * x / 2) if x > 0 else 0,
    "a list": lambda x, a: [a * np.sin(np.pi * x / 2), 0],
}


@pytest.mark.parametrize("about", [None, 0])
@pytest.mark.parametrize("kind", STARTS)
def test_a_start_that_takes_one_point_at_a_time(kind, about):
    def rhs(t, x, u, a):
        return [u[0].xx / 10, u[0]] if kind == "a list" else u.xx / 10

    problem = ptl.PDE(rhs, STARTS[kind], (0, 2), (0, 0), (1,))
    solver = ptl.paper.Solver(problem, T_PDE, X, about=about, **ON_A_SMALL_NETWORK)
    found = solver.solve(args=(np.array([1, 2]),)).y[1].reshape(-1, len(X), len(T_PDE))[0]
    exact = 2 * np.outer(np.sin(np.pi * X / 2), np.exp(-(np.pi**2) / 40 * T_PDE))
    assert abs(found - exact).max() < 2e-3
