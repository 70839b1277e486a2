"""What a Solution offers besides y."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ptlpinn as ptl
from study.experiments.recipes import solve_case
from study.paper.cases import ROWS
from study.references.classical import reference


@pytest.mark.parametrize("row", ["undamped", "zeta_10", "lotka_volterra"])
@pytest.mark.parametrize("method", ["auto", "pade"])
def test_between_the_points(row, method):
    problem, fine = ROWS[row].problem, np.linspace(3, 13, 77)
    sol = ptl.solve(problem, [3, 13], method=method)
    truth = reference(problem, fine)
    np.testing.assert_allclose(sol(fine[::-1]), truth[:, ::-1], atol=2e-6)
    np.testing.assert_allclose(sol(fine[5]), truth[:, 5], atol=2e-6)


def test_between_the_points_of_a_field():
    case, t, x = ROWS["wave"], np.array([0, 0.3, 4.1]), np.array([0.2, 1.33])
    sol = solve_case(case, "tuned")
    np.testing.assert_allclose(sol(t, x), reference(case.problem, t, x, 32), atol=1e-6)
    assert sol(0.3, 1.33).shape == () and sol(0.3).shape == (50,)
    with pytest.raises(ValueError, match="x must lie"):
        sol(1, 2.1)


@pytest.mark.parametrize("t", [-0.1, 10.1, [5, 11], np.nan])
def test_outside_the_span_is_refused(t):
    with pytest.raises(ValueError, match="t must"):
        solve_case(ROWS["undamped"], "tuned", order=5)(t)


def test_a_long_grid():
    t = np.linspace(0, 10, 20_001)
    sol = ptl.solve(ptl.Oscillator(), t)
    np.testing.assert_allclose([sol.y[0], sol(t)[0]], [np.cos(t)] * 2, atol=1e-6)


def test_printing():
    sol = solve_case(ROWS["zeta_0.4"], "tuned", order=5)
    assert "Oscillator(zeta=0.4, epsilon=0.5, omega0=1, nonlinearity={3: 1}, x0=1" in repr(sol)
    assert "standard perturbation to order 5" in repr(sol)
    system = ptl.ODESystem.from_rhs(np.add, [1, 2])
    assert repr(system) == "ODESystem.from_rhs(add, y0=[1.0, 2.0], args=())"


def test_a_signed_field_has_white_at_zero():
    t, x = np.linspace(0, 1, 5), np.linspace(0, 2, 21)
    signed, positive = (
        ptl.solve(ptl.FisherKPP(0.1, 0.5, lambda x, k=k: np.sin(k * x)), t, x).plot().collections[0]
        for k in (np.pi, np.pi / 2)
    )
    assert signed.norm(0) == 0.5 and positive.norm(0) < 0.01
    plt.close("all")


def test_plots():
    sol = solve_case(ROWS["lotka_volterra"], "tuned")
    lines = sol.plot().lines
    assert [line.get_label() for line in lines] == ["prey", "predators"]
    np.testing.assert_array_equal(lines[1].get_ydata(), sol.y[1])
    field = solve_case(ROWS["kpp"], "tuned")
    np.testing.assert_array_equal(field.plot().collections[0].get_array(), field.y)
    plt.close("all")
