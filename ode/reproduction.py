"""R0 by the next-generation matrix (van den Driessche and Watmough, 2002)."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ..model.errors import Unavailable
from ..model.system import stem
from .equilibria import Landscape


def everyone_susceptible(landscape: Landscape) -> np.ndarray:
    """The start, with everyone moved back to the fully susceptible compartments they came from."""
    system, x = landscape.system, landscape.start
    exposed = [i for i in system.exposed if landscape.healthy[i]]
    if not exposed:
        return system.without_infected(x)
    links, risk = np.zeros((system.n,) * 2), np.zeros(system.n)
    rates = landscape.flows.rates(np.full(system.n, landscape.scale))
    for transition, rate in zip(system.transitions, rates, strict=True):
        if transition.source is not None and transition.target is not None:
            links[transition.source, transition.target] = 1
        for i, _ in transition.needs if transition.infection else ():
            risk[i] += rate
    steps = dijkstra(csr_array(links), indices=exposed)
    # The recovered or vaccinated may be at risk too, but come from a larger, riskier compartment.
    stems = np.array([stem(name) for name in system.names])[exposed]
    above = (x[exposed, None] > x[exposed]) & (risk[exposed, None] >= risk[exposed])
    naive = ~(above & (stems[:, None] != stems) & np.isfinite(steps[:, exposed])).any(axis=0)
    homes, steps = np.array(exposed)[naive], steps[naive]
    sideways = dijkstra(csr_array(links), directed=False, indices=homes)
    steps = np.where(np.isfinite(steps).any(axis=0), steps, sideways)
    shares = (np.isfinite(steps) & (steps == steps.min(axis=0))) * (x[homes, None] + 1e-300)
    linked = shares.any(axis=0)
    moved = np.where(linked, 0.0, x)
    moved[homes] = (shares[:, linked] / shares[:, linked].sum(axis=0)) @ x[linked]
    return system.without_infected(moved)


def disease_free(landscape: Landscape, absent: Sequence[int]) -> np.ndarray:
    """The state at which R0 is taken: where the population settles without those `absent`."""
    system, x = landscape.system, everyone_susceptible(landscape)
    x[list(absent)] = 0
    settled = landscape.settle(x)
    if settled is None or settled[list(absent)].any():
        return x
    births = any(t.replace or (t.source is None and not t.infection) for t in system.transitions)
    return settled if births or landscape.isolated(settled) else x


def next_generation_matrix(
    landscape: Landscape, x: np.ndarray, chosen: Sequence[int]
) -> np.ndarray:
    """F V^-1 for the chosen compartments. Unless infections enter them, every arrival is new."""
    system, rows = landscape.system, list(chosen)
    change = system.stoichiometry[rows]
    slopes = landscape.flows.slopes(x)[:, rows]
    new = np.maximum(change, 0) * [t.infection for t in system.transitions]
    if not new.any() and not set(rows) <= set(system.infected):
        new = np.maximum(change, 0) * [bool(t.name) for t in system.transitions]
    F, V = new @ slopes, (new - change) @ slopes
    if F.max() > 1e9 * (abs(V).max() or 1):
        raise Unavailable("it is unbounded, since infection is not linear in the first few cases")
    if not F.any():
        return np.asarray(F)
    # Those who never leave count only if they, or what they turn into, infect.
    links = ((V != 0) | np.eye(len(V), dtype=bool)).T
    distances = dijkstra(links.T, indices=np.flatnonzero(F.any(axis=0)), min_only=True)
    keep = np.ix_(*[np.isfinite(distances)] * 2)
    if np.linalg.eigvals(V[keep]).real.min() <= 1e-13 * abs(V).max():
        raise Unavailable("it is unbounded, since the infected never stop infecting")
    return np.asarray(F[keep] @ np.linalg.inv(V[keep]))


def reproduction_number(landscape: Landscape, x: np.ndarray, chosen: Sequence[int]) -> float:
    if not chosen:
        raise Unavailable("the model names no `infected` compartments (see --infected)")
    if landscape.system.carriers and set(chosen) & set(landscape.system.infected):
        raise Unavailable(landscape.system.carriers)
    return float(abs(np.linalg.eigvals(next_generation_matrix(landscape, x, chosen))).max())
