"""The spread of runs about the ODE, and the shift of their mean, in a large population.

The spread is that of the linear noise approximation (van Kampen). The shift is the refined
mean-field correction (Gast and Van Houdt, 2017): curved rates turn that spread into a drift. It
is the same number of individuals at any size N, so as a share it falls as 1/N.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import PchipInterpolator
from scipy.linalg import null_space, orth, solve_continuous_lyapunov

from epitwin.base.errors import Unavailable
from epitwin.base.names import visible
from epitwin.model.operations import SWITCHES
from epitwin.model.structure.population import kept_empty, vacant
from epitwin.model.system import System
from epitwin.ode.equilibria import FrozenODE
from epitwin.ode.flows import Flows
from epitwin.ode.integration.segment import using_lsoda
from epitwin.ode.rates.curvature import Curvature
from epitwin.ode.solver import integrate

# At an equilibrium.
NO_STEADY_SPREAD = "the linear noise has no steady spread at this equilibrium"
LARGEST_LEAK = 1e-6  # of the noise into a total that the ODE conserves
SLOWEST_DECAY = 1e-12  # as a share of the quickest; anything slower is no decay

# Along a path.
MOST_COMPARTMENTS = 24  # since every covariance is an equation
PATH_POINTS = 20_001  # between which the ODE's path is interpolated
LEAST_COUNT = 1e-200  # added to every count on that path
MOST_EVALUATIONS = 100_000
FEWEST_STEPS = 200
RTOL = 1e-5
ATOL_PER_CASE = 1e-6  # of the fewest infected on the path, taken between FEWEST_CASES and 1
FEWEST_CASES = 1e-12


class Noise(NamedTuple):
    """In individuals, with a last axis for the compartments, whose hidden stages are added up."""

    sd: np.ndarray
    bias: np.ndarray | None  # the mean less the ODE, unless the model is too large

    def grown(self, growth: float) -> "Noise":
        """With every count multiplied."""
        return Noise(self.sd * growth**0.5, self.bias)


def stationary_noise(frozen: FrozenODE, x: np.ndarray) -> Noise:
    """At a stable equilibrium, from the Lyapunov equation."""
    flows = frozen.flows
    laws = frozen.laws
    basis = null_space(laws) if len(laws) else np.eye(len(x))
    diffusion = _diffusion(flows, x, 0.0)
    leak = abs(laws @ orth(diffusion)).max(initial=0)
    if flows.emptied(x) or leak > LARGEST_LEAK:
        raise Unavailable(NO_STEADY_SPREAD)

    # Within the conservation laws, the covariance solves J C + C J' + D = 0.
    J = basis.T @ flows.jacobian(x) @ basis
    D = basis.T @ diffusion @ basis
    decay_rates = -np.linalg.eigvals(J).real
    if decay_rates.min(initial=np.inf) <= SLOWEST_DECAY * decay_rates.max(initial=0):
        raise Unavailable(NO_STEADY_SPREAD)
    covariance = basis @ solve_continuous_lyapunov(J, -D) @ basis.T
    try:
        push = Curvature(frozen.system).mean_drift(x, 0.0, covariance)
    except Unavailable:
        return _by_compartment(frozen.system, covariance, bias=None)
    bias = basis @ np.linalg.solve(J, -basis.T @ push)
    return _by_compartment(frozen.system, covariance, bias)


def path_noise(system: System, times: np.ndarray) -> Noise:
    """At each time, from dC/dt = J C + C J' + D and, for the bias, db/dt = J b + push."""
    _require_small_and_smooth(system)
    system = kept_empty(system, vacant(system))
    flows = Flows(system)
    # The grid is finest early, where epidemics are fastest.
    grid = times[-1] * np.linspace(0, 1, PATH_POINTS) ** 2
    states = integrate(system, grid)
    after_start = states[1:]
    if (after_start[:, flows.exhaustible] == 0).any():
        raise Unavailable("the linear noise approximation fails once a compartment is emptied")
    path = PchipInterpolator(grid, states + LEAST_COUNT)

    # Noise made in a trough is tiny, but the next epidemic amplifies it, so it must be resolved.
    fewest_infected = after_start[:, list(system.cases)].sum(axis=1).min()
    atol = ATOL_PER_CASE * float(np.clip(fewest_infected, FEWEST_CASES, 1))
    return _by_compartment(system, *_moments(flows, path, times, atol))


def _require_small_and_smooth(system: System) -> None:
    if system.events:
        raise Unavailable("the linear noise approximation does not cover events")
    if system.n > MOST_COMPARTMENTS:
        raise Unavailable(f"linear noise is followed for up to {MOST_COMPARTMENTS} compartments")
    graph = system.graph
    switches = [node for node in graph.order(system.rates) if graph[node].op in SWITCHES]
    if not graph.variables(switches).isdisjoint(range(system.n)):
        raise Unavailable("the linear noise approximation does not cover rates that switch")


def _moments(
    flows: Flows, path: Callable[[float], np.ndarray], times: np.ndarray, atol: float
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance matrix and the bias at each time, from none at the start."""
    n = flows.system.n
    curvature = Curvature(flows.system)
    evaluations = 0

    def drift(t: float, moments: np.ndarray) -> np.ndarray:
        nonlocal evaluations
        if evaluations > MOST_EVALUATIONS:
            raise Unavailable("the linear noise takes too long to follow")
        evaluations += 1
        z = path(t)
        bias = moments[:n]
        C = moments[n:].reshape(n, n)
        J = flows.jacobian(z, t)
        JC = J @ C
        bias_drift = J @ bias + curvature.mean_drift(z, t, C)
        return np.append(bias_drift, JC + JC.T + _diffusion(flows, z, t))

    with using_lsoda():
        solution = solve_ivp(
            drift,
            t_span=(0, times[-1]),
            y0=np.zeros(n + n * n),
            method="LSODA",
            t_eval=times,
            rtol=RTOL,
            atol=atol,
            max_step=times[-1] / FEWEST_STEPS,
        )
    if not solution.success:
        raise Unavailable("the linear noise could not be followed")
    return solution.y[n:].T.reshape(-1, n, n), solution.y[:n].T


def _diffusion(flows: Flows, z: np.ndarray, t: float) -> np.ndarray:
    """D: the covariance that the transitions add in a unit of time."""
    change = flows.system.stoichiometry[: flows.system.n]
    rates = flows.system.firing_rates(flows.rates(z, t))
    return np.asarray((change * rates) @ change.T)


def _by_compartment(system: System, covariance: np.ndarray, bias: np.ndarray | None) -> Noise:
    owners = np.array([visible(name) for name in system.compartments])
    weights = np.array([owners == name for name in dict.fromkeys(owners)], dtype=float)
    variances = ((weights @ covariance) * weights).sum(axis=-1)
    return Noise(np.sqrt(np.maximum(variances, 0)), None if bias is None else bias @ weights.T)
