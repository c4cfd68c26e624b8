"""R0 by the next-generation matrix (van den Driessche and Watmough, 2002)."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from ..model.errors import Unavailable
from .equilibria import Landscape


def everyone_susceptible(landscape: Landscape) -> np.ndarray:
    """The start, with each individual moved back to the nearest fully susceptible compartment."""
    system, x = landscape.system, landscape.start.copy()
    moves = [(t.source, t.target) for t in system.transitions if None not in (t.source, t.target)]
    ends = np.array(moves, dtype=int).reshape(-1, 2).T
    links = coo_array(
        (np.ones(len(moves)), tuple(ends.astype(np.int32))), shape=(system.n,) * 2
    ).tocsr()
    exposed = set(system.exposed) - set(system.infected)
    stems = [re.sub(r"\[.*", "", name) for name in system.names]
    labels = connected_components(links, directed=False)[1]
    first: dict[int, str] = {}  # in each linked set, the source of the first infection listed
    for t in system.transitions:
        for i, _ in t.needs if t.infection else ():
            if i in exposed:
                first.setdefault(labels[i], stems[i])
    homes = [i for i in range(system.n) if first.get(labels[i]) == stems[i]]
    if homes:
        nearest = dijkstra(links, False, homes, True, unweighted=True, min_only=True)[2]
        x = np.bincount(np.where(nearest < 0, np.arange(system.n), nearest), x, system.n)
    return system.without_infected(x)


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
    return float(abs(np.linalg.eigvals(next_generation_matrix(landscape, x, chosen))).max())
