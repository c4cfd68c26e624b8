"""The second derivatives behind the 1/N correction."""

import numpy as np
import pytest

from epitwin.model.handle import system_of
from epitwin.ode.rates.curvature import Curvature


@pytest.mark.parametrize(
    "rate",
    [
        "X * Y / (X + Y)",
        "X ** 1.5 * 2 ** Y",
        "exp(-X * Y) + log(X + Y) + sqrt(X * Y)",
        "2 + sin(X * Y) * cos(t * X)",
        "min(X * X, Y) + max(X * Y, 1) + abs(X * X - 9)",
        "where(X > Y, 1 / (X - 1.5), X * X * floor(Y))",
    ],
)
def test_curvature_against_finite_differences(build, rate):
    system = system_of(build({"X": 1, "Y": 1}, f" -> X : {rate}"))
    z, t, h = np.array([1.5, 2.5]), 0.7, 1e-4
    spread = np.array([[1.0, 0.3], [-0.5, 2.0]])

    def value(state):
        return system.graph.evaluate(system.rates, state, t)[0]

    second = sum(value(z + h * v) + value(z - h * v) - 2 * value(z) for v in spread) / h**2
    found = Curvature(system).mean_drift(z, t, spread.T @ spread)
    assert found == pytest.approx([second / 2, 0], rel=1e-5)
