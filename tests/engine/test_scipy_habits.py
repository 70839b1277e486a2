"""What users of solve_ivp expect: complex states, either direction, events, and clear errors."""

import math
import os
import pickle
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import special
from scipy.interpolate import interp1d
from scipy.linalg import expm

import ptlpinn as ptl

R, T = ptl.ODESystem.from_rhs, np.linspace(0, 5, 41)
H = np.array([[1, 2 - 1j], [2 + 1j, -1]])


@pytest.mark.parametrize(
    "fun, y0, exact, traced",
    [
        (lambda t, y: -1j * y, [1 + 0j], lambda t: [np.exp(-1j * t)], True),
        (lambda t, y: -1j * H @ y, [1, 0j], lambda t: expm(-1j * H * t)[:, 0], True),
        (lambda t, y: 1j * abs(y) ** 2 * y, 2j, lambda t: [2j * np.exp(4j * t)], True),
        (
            lambda t, y: np.exp(1j * t) + 0 * y.conj(),
            0j,
            lambda t: [1j - 1j * np.exp(1j * t)],
            True,
        ),
        (lambda t, y: y**2, 1j, lambda t: [1 / (-1j - t)], True),
        (lambda t, y: 1j * np.sqrt(y * y), 1 + 0j, lambda t: [np.exp(0.2j * t)], False),
    ],
)
def test_complex_states(fun, y0, exact, traced):
    t = T if traced else 0.2 * T
    sol = ptl.solve(R(fun, y0), t)
    wanted = np.array([exact(s) for s in T]).T
    assert sol.success and ("Python" not in sol.message) == traced
    np.testing.assert_allclose(sol.y, wanted, atol=2e-6)
    np.testing.assert_allclose(sol(t[7]), wanted[:, 7], atol=2e-6)


def test_a_complex_slope_needs_a_complex_start():
    with pytest.raises(ValueError, match="complex y0"):
        ptl.solve(R(lambda t, y: 1j * y, [1]), T)


@pytest.mark.parametrize("options", [{}, {"method": "standard"}, {"method": "pade"}], ids=str)
@pytest.mark.parametrize("zeta, forcing", [(0.1, np.sin), (0, None)])
def test_backwards_in_time(zeta, forcing, options):
    forward = ptl.solve(ptl.Oscillator(zeta, 0.1, forcing=forcing), T + 1, tol=1e-9).y
    back = ptl.Oscillator(zeta, 0.1, forcing=forcing, x0=forward[0, -1], v0=forward[1, -1])
    sol = ptl.solve(back, T[::-1] + 1, **options)
    np.testing.assert_allclose(sol.y[:, ::-1], forward, atol=2e-6)
    np.testing.assert_allclose(sol(T[3] + 1), forward[:, 3], atol=2e-6)


def test_repeated_times():
    for t in ([0, 0, 1, 1, 1, 2], [2, 1, 1, 0]):
        sol = ptl.solve(R(lambda t, y: t * y, np.exp(t[0] ** 2 / 2)), t)
        np.testing.assert_allclose(sol.y[0], np.exp(np.square(t) / 2), 1e-6)
    with pytest.raises(ValueError, match="t must increase or decrease"):
        ptl.solve(R(np.add, 1), [1, 1])


def event(function, **attributes):
    function.__dict__.update(attributes)
    return function


@pytest.mark.parametrize("height", [lambda t, y, g: y[0], lambda t, y, g: special.j1(0.01 * y[0])])
def test_a_ball_stops_at_the_ground(height):
    events = [event(height, terminal=True, direction=-1), lambda t, y, g: y[1]]
    sol = ptl.solve(R(lambda t, y, g: [y[1], -g], [0, 10], (10,)), T, events=events)
    assert sol.success and "terminal event" in sol.message
    np.testing.assert_allclose(sol.t_events, [[2], [1]], atol=1e-9)
    np.testing.assert_allclose(sol.y_events, [[[0, -10]], [[5, 0]]], atol=1e-8)
    np.testing.assert_allclose(sol.y[0, T < 2], (10 * T - 5 * T**2)[T < 2], atol=1e-8)
    np.testing.assert_allclose(sol(sol.t_events[0][0]), [0, -10], atol=1e-8)
    assert np.isnan(sol.y[:, T > 2]).all()


@pytest.mark.parametrize(
    "attributes, wanted",
    [
        ({}, [1, 3, 5, 7, 9]),
        ({"direction": 1}, [3, 7]),
        ({"direction": -1}, [1, 5, 9]),
        ({"terminal": 2}, [1, 3]),
    ],
)
def test_directions_and_counts(attributes, wanted):
    sol = ptl.solve(ptl.Oscillator(), 3 * T, events=event(lambda t, y: y[0], **attributes))
    np.testing.assert_allclose(sol.t_events[0], np.multiply(wanted, np.pi / 2), atol=1e-7)


def test_events_before_a_blow_up_in_a_batch_and_backwards():
    big = event(lambda t, y: y[0] - 100, terminal=True)
    sweep = ptl.Solver(R(lambda t, y: y**2, 1), T, events=big).solve(y0=[[1], [2], [-1]])
    assert sweep.success.all()
    np.testing.assert_allclose(np.concatenate([found[0] for found in sweep.t_events]), [0.99, 0.49])
    assert ptl.solve(R(lambda t, y: -y, 1), -T, events=big).t_events[0] == pytest.approx(
        -math.log(100)
    )
    assert ptl.solve(R(lambda t, y: -y, 1), T).t_events is None


def test_vectorized_is_called_with_columns():
    shapes = set()

    def fun(t, y):
        shapes.add(y.shape)
        return np.vstack([y[1], -special.gamma(2 + 0 * y[0]) * y[0] * (2 if np.any(t > 9) else 1)])

    sol = ptl.solve(R(fun, [1, 0], vectorized=True), T)
    np.testing.assert_allclose(sol.y[0], np.cos(T), atol=1e-6)
    assert shapes == {(2, 1), (2, 16)}


def test_an_exception_in_the_function_is_shown():
    table = interp1d([0, 3], [1, 2])
    with pytest.warns(
        ptl.ConvergenceWarning, match="Near t = 3, fun raised ValueError.*interpolation range"
    ):
        sol = ptl.solve(R(lambda t, y: table(t), 0), T)
    np.testing.assert_allclose(sol.y[0, T < 3], (T + T**2 / 6)[T < 3], atol=1e-6)
    with pytest.raises(ValueError, match="interpolation range"):
        ptl.solve(ptl.Oscillator(forcing=table), T)
    with pytest.raises(KeyError):
        ptl.solve(R(lambda t, y: {0: 1, 1: 2}[int(t)], 0), T)
    with pytest.raises(ValueError, match="math domain"):
        ptl.solve(R(lambda t, y: math.sqrt(y[0]), -1), T)
    with pytest.warns(ptl.ConvergenceWarning, match="leaves the domain"):
        ptl.solve(R(lambda t, y: -1 - np.sqrt(y), 1), T)


@pytest.mark.parametrize(
    "fun, y0",
    [
        (lambda y, t: -y, [1]),
        (lambda y, t: [y[1], -y[0]], [1, 0]),
        (lambda state, time: -state * np.cos(time), [1, 2]),
        (lambda a, b: [a[1], -a[0]], [1, 0]),
    ],
)
def test_the_order_of_odeint_is_recognised(fun, y0):
    with pytest.raises(TypeError, match="odeint"):
        ptl.solve(R(fun, y0), T)


def test_a_state_may_be_called_t():
    np.testing.assert_allclose(
        ptl.solve(R(lambda x, t: [t[1], -t[0]], [1, 0]), T).y[0], np.cos(T), atol=1e-6
    )


def test_dry_friction_at_rest_is_named():
    with pytest.warns(ptl.ConvergenceWarning, match="flips without end near t = 3.14"):
        ptl.solve(R(lambda t, y: [y[1], -y[0] - 0.4 * np.sign(y[1])], [1, 0]), T)


def decay(t, y, rate, source):
    return source - rate * y


def test_a_sweep_over_args_traces_once():
    kinds = []

    def fun(t, y, rate, source):
        kinds.append(y.dtype)
        return decay(t, y, rate, source)

    solver, rates = ptl.Solver(R(fun, 1, (1, 0.3)), T), np.linspace(1, 2, 1000)
    for args in ((rates, 0.3), [(rate, 0.3) for rate in rates]):
        kinds.clear()
        sweep = solver.solve(args=args)
        assert kinds.count(np.dtype(object)) == 1
        wanted = 0.3 / rates[:, None] + (1 - 0.3 / rates[:, None]) * np.exp(-np.outer(rates, T))
        np.testing.assert_allclose(sweep.y[:, 0], wanted, atol=1e-6)


def test_args_that_are_no_batch_and_args_that_are_no_numbers():
    per_state = ptl.Solver(R(decay, [1, 1], (np.ones(2), 0)), T).solve(args=(np.array([1.0, 2]), 0))
    np.testing.assert_allclose(per_state.y, np.exp(-np.outer([1, 2], T)), atol=1e-6)
    mixed = ptl.Solver(R(lambda t, y, p: -p["k"] * y, 1, ({"k": 1},)), T).solve(
        args=[({"k": 1},), ({"k": 2},)]
    )
    counted = ptl.Solver(R(lambda t, y, n: -sum(y for _ in range(n)), 1, (1,)), T).solve(
        args=[(1,), (2,)]
    )
    np.testing.assert_allclose([mixed.y[:, 0], counted.y[:, 0]], [per_state.y] * 2, atol=1e-6)
    assert pickle.loads(pickle.dumps(ptl.Solver(R(decay, 1, (1, 0)), T))).solve(args=(2, 0)).success


@pytest.mark.parametrize("unit", [lambda t: 1, lambda t: special.gamma(2 + 0 * t)])
def test_the_jacobian_by_args(unit):
    solver = ptl.Solver(R(lambda t, y, a, b: decay(t, y, a, b) * unit(t), 0, (1, 0.3)), T)
    found, fading = solver.jacobian(["args", "y0"], args=(2, 0.5)), np.exp(-2 * T)
    wanted = np.column_stack([0.25 * T * fading - 0.125 * (1 - fading), (1 - fading) / 2])
    np.testing.assert_allclose(found["args"], wanted[None], atol=1e-6)
    np.testing.assert_allclose(found["y0"][0, :, 0], fading, atol=1e-6)


def test_the_jacobian_by_the_time_of_a_jump():
    solver = ptl.Solver(R(lambda t, y, on: (t > on) - y, 0, (1.05,)), T)
    np.testing.assert_allclose(
        solver.jacobian("args")["args"][0, :, 0], -np.exp(1.05 - T) * (T > 1.05), atol=1e-5
    )


def python(code, **options):
    return subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, text=True, **options
    )


LONG_BATCH = """
import numpy as np, ptlpinn as ptl
from scipy.special import j1
problem = ptl.ODESystem.from_rhs(lambda t, y: [y[1], -%s(y[0])], [1, 0])
ptl.solve(problem, [0, 1])
solver = ptl.Solver(problem, [0, 3e5], workers=2)
print("ready", flush=True)
try:
    solver.solve(y0=np.full((5000, 2), 0.5))
except BaseException as error:
    print(type(error).__name__)
"""


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.parametrize("function", ["np.sin", "j1"])
def test_ctrl_c_stops_a_threaded_batch(function):
    with python(
        LONG_BATCH % function,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as child:
        try:
            assert child.stdout.readline() == "ready\n"
            time.sleep(0.5)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=10)[0] == "KeyboardInterrupt\n"
        finally:
            child.kill()


NOWHERE_TO_WRITE = """
import os, sys, tempfile
def refuse(*_, **__):
    raise PermissionError("read-only")
os.makedirs = tempfile.TemporaryFile = refuse
import numpy as np
from ptlpinn.engine.bases.basis import polynomials
print(polynomials(np.array([0.5]), 3).ravel())
"""


def test_it_compiles_and_says_so_where_nothing_can_be_written():
    printed, notice = python(NOWHERE_TO_WRITE, stderr=subprocess.PIPE).communicate()
    assert printed == "[ 1.   0.5 -0.5]\n" and "compiling" in notice


def test_events_and_chatter_do_not_depend_on_rounding(quiet):
    """A state that lands on zero to the last digit can flip its sign several times there."""
    for speed in np.arange(1, 41) * 0.5:
        events = [event(lambda t, y: y[0], terminal=True, direction=-1), lambda t, y: y[1]]
        sol = ptl.solve(R(lambda t, y: [y[1], -10], [0, speed]), T, events=events)
        assert sol.success, speed
        np.testing.assert_allclose(sol.t_events, [[speed / 5], [speed / 10]], atol=1e-9)
        friction = R(
            lambda t, y, c: [y[1], -y[0] - c * np.sign(y[1])], [1, 0], (0.35 + speed / 200,)
        )
        assert "flips without end" in ptl.solve(friction, T, max_windows=5000).message, speed


@pytest.mark.parametrize("t0", [0, 1e4])
@pytest.mark.parametrize("start", [[0, 0.7], [0, 0]], ids=["at a slope", "from rest"])
def test_an_event_that_starts_at_zero_leaves_it_the_right_way(t0, start):
    for push in np.arange(1, 21) * 0.3:
        events = [event(lambda t, y, a: y[0], direction=d) for d in (1, -1)]
        sol = ptl.solve(R(lambda t, y, a: [y[1], a], start, (push,)), t0 + T, events=events)
        assert sol.success and [times.tolist() for times in sol.t_events] == [[t0], []]
