"""The linear noise approximation (van Kampen): the spread of runs about the ODE."""

from itertools import count

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import PchipInterpolator
from scipy.linalg import null_space, orth, solve_continuous_lyapunov

from epitwin.base.errors import Unavailable
from epitwin.base.names import visible
from epitwin.model.operations import SWITCHES
from epitwin.model.structure.population import vacant, without
from epitwin.model.system import System
from epitwin.ode.equilibria import Landscape
from epitwin.ode.flows import Flows
from epitwin.ode.solver import integrate
from epitwin.ode.stretch import lsoda

MOST_COMPARTMENTS = 24  # along a path, where every covariance is an equation


def _diffusion(flows: Flows, z: np.ndarray, t: float) -> np.ndarray:
    change = flows.system.stoichiometry[: flows.system.n]
    return np.asarray((change * flows.rates(z, t)) @ change.T)


def _sd(system: System, covariance: np.ndarray) -> np.ndarray:
    """For each column that is a compartment, whose hidden stages add up; nan for the others."""
    weights = np.full((len(system.columns), system.n), np.nan)
    stems = np.array([visible(name) for name in system.names[: system.n]])
    for row, name in enumerate(system.columns):
        if name in stems:
            weights[row] = stems == name
    return np.sqrt(np.maximum(((weights @ covariance) * weights).sum(axis=-1), 0))


def stationary_sd(landscape: Landscape, x: np.ndarray) -> np.ndarray:
    """At a stable equilibrium, from the Lyapunov equation."""
    flows, laws = landscape.flows, landscape.laws
    basis = null_space(laws) if len(laws) else np.eye(len(x))
    moves = orth(_diffusion(flows, x, 0.0))
    if flows.empty(x) or abs(laws @ moves).max(initial=0) > 1e-6:
        raise Unavailable("the linear noise has no steady spread at this equilibrium")
    jacobian, diffusion = (
        basis.T @ m @ basis for m in (flows.jacobian(x), _diffusion(flows, x, 0.0))
    )
    decays = -np.linalg.eigvals(jacobian).real
    if decays.min(initial=np.inf) <= 1e-12 * decays.max(initial=0):
        raise Unavailable("the linear noise has no steady spread at this equilibrium")
    return _sd(landscape.system, basis @ solve_continuous_lyapunov(jacobian, -diffusion) @ basis.T)


def path_sd(system: System, times: np.ndarray) -> np.ndarray:
    """At each time, from dC/dt = J C + C J' + D."""
    n = system.n
    if system.events:
        raise Unavailable("the linear noise approximation does not cover events")
    if n > MOST_COMPARTMENTS:
        raise Unavailable(f"linear noise is followed for up to {MOST_COMPARTMENTS} compartments")
    switches = [
        node for node in system.graph.order(system.rates) if system.graph[node].op in SWITCHES
    ]
    if system.graph.variables(switches) & set(range(n)):
        raise Unavailable("the linear noise approximation does not cover rates that switch")
    system = without(system, vacant(system))
    flows = Flows(system)
    grid = times[-1] * np.linspace(0, 1, 20_001) ** 2  # finest early, where epidemics are fastest
    states = integrate(system, grid)
    if not states[1:, flows.forced].all():
        raise Unavailable("the linear noise approximation fails once a compartment is emptied")
    path, calls = PchipInterpolator(grid, states + 1e-200), count()

    def drift(t: float, flat: np.ndarray) -> np.ndarray:
        if next(calls) > 100_000:
            raise Unavailable("the linear noise takes too long to follow")
        spread = flows.jacobian(z := path(t), t) @ flat.reshape(n, n)
        return np.asarray((spread + spread.T + _diffusion(flows, z, t)).ravel())

    # Noise made in a trough is tiny, but the next epidemic amplifies it, so it must be resolved.
    fewest = states[1:, list(system.infected)].sum(axis=1).min()
    atol, step = 1e-6 * float(np.clip(fewest, 1e-12, 1)), times[-1] / 200
    with lsoda():
        solution = solve_ivp(
            drift,
            (0, times[-1]),
            np.zeros(n * n),
            "LSODA",
            times,
            rtol=1e-5,
            atol=atol,
            max_step=step,
        )
    if not solution.success:
        raise Unavailable("the linear noise could not be followed")
    return _sd(system, solution.y.T.reshape(-1, n, n))
