"""Equilibria and their stability, from the transitions alone.

Each set of compartments that can be occupied while the rest stay empty is searched on its own,
solving log(inflow / outflow) = 0 for the logarithms of the counts. Unlike the drift, that does
not vanish towards a boundary, so small and unstable equilibria are found as easily as large ones.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import least_squares

from epitwin.base import limits
from epitwin.base.errors import ModelError, Unavailable
from epitwin.base.names import stem, visible
from epitwin.model.structure.population import vacant, without
from epitwin.model.system import System
from epitwin.ode.flows import Flows
from epitwin.ode.solver import integrate

MOST_BLOCKS = 12  # every subset of this many compartments is tried


@dataclass(frozen=True, eq=False)
class Equilibrium:
    kind: str  # "disease-free" or "endemic"
    state: dict[str, float]
    stable: bool | None  # None where the eigenvalues cannot decide
    isolated: bool  # False for one of a continuum, where the start decides which is reached
    eigenvalues: list[tuple[float, float]]  # (real, imaginary), slowest to decay first
    z: np.ndarray = field(repr=False)


class Course(NamedTuple):
    """How far the ODE was followed."""

    last: np.ndarray
    earlier: np.ndarray  # at about a third of that time
    at_rest: bool


class Landscape:
    """The ODE of a system with its rates held at t = 0, within its conservation laws."""

    def __init__(self, system: System) -> None:
        if system.n > limits.ANALYSED_COMPARTMENTS:
            raise ModelError(
                f"{system.name} has {system.n:,} compartments; equilibria and R0 are found for up "
                f"to {limits.ANALYSED_COMPARTMENTS:,}. Use fewer strata, or `run` and `sweep`."
            )
        self.system = system.frozen()
        self.vacant = vacant(self.system)
        if self.vacant:
            self.system = without(self.system, self.vacant)
        self.flows = Flows(self.system)
        self.start = self.system.start
        self.scale = float(self.start.max()) or system.k
        self.healthy = np.ones(system.n, dtype=bool)
        self.healthy[list(system.infected)] = False
        # A count that only piles up, and that nothing reads, has no equilibrium: it is held still.
        used = system.graph.variables(system.rates) | {*system.infected}
        used |= {i for transition in system.transitions for i, _ in transition.needs}
        unused = set(range(system.n)) - used
        self.tallies = [i for i in sorted(unused) if abs(self.laws[:, i]).max(initial=0) < 1e-7]
        if self.tallies:
            held = [
                replace(t, change=tuple(c for c in t.change if c[0] not in self.tallies))
                for t in self.system.transitions
            ]
            self.system = replace(self.system, transitions=tuple(held))
            self.flows = Flows(self.system)
            del self.laws

    @cached_property
    def laws(self) -> np.ndarray:
        """Rows w for which w @ x never changes.

        They come from samples of the drift, since births that balance deaths conserve the
        population although no single transition does.
        """
        rng, n, drifts = np.random.default_rng(0), self.system.n, []
        for _ in range(2 * n + 30):
            x = self.scale * 10 ** (rng.uniform(-1, 0, n) + rng.uniform(-3, 0.5))
            inflow, outflow = self.flows.gross(
                np.nan_to_num(self.flows.rates(x), posinf=0, neginf=0)
            )
            drifts.append((inflow - outflow) / (max(inflow.max(), outflow.max()) or 1))
        _, sizes, rows = np.linalg.svd(drifts, full_matrices=False)
        return np.asarray(rows[sizes < 1e-12])

    def eigenvalues(self, x: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
        """Of the Jacobian within the conservation laws, for moves `among` some compartments."""
        among = np.ones(len(x), dtype=bool) if among is None else among
        if not among.any():
            return np.array([])
        laws = np.where(abs(self.laws) < 1e-9, 0, self.laws)[:, among]
        basis = null_space(laws, rcond=1e-7) if laws.any() else np.eye(among.sum())
        jacobian = self.flows.jacobian(x)
        values = np.linalg.eigvals(basis.T @ jacobian[np.ix_(among, among)] @ basis).astype(complex)
        values.real[abs(values.real) <= 1e-11 * abs(jacobian).max()] = 0
        values.imag[abs(values.imag) <= 1e-8 * abs(jacobian).max()] = 0
        return values[np.lexsort((-values.imag, -values.real))]

    def isolated(self, x: np.ndarray) -> bool:
        return bool(self.eigenvalues(x, self.healthy | (x > 0)).all())

    def classify(self, x: np.ndarray) -> Equilibrium:
        values, isolated = self.eigenvalues(x), self.isolated(x)
        top = values.real.max(initial=-np.inf)
        return Equilibrium(
            kind="endemic" if x[~self.healthy].any() else "disease-free",
            state=self.system.named(np.where(np.isin(range(len(x)), self.tallies), np.nan, x)),
            stable=None if top == 0 and isolated else bool(top <= 0),
            isolated=isolated,
            eigenvalues=[(float(v.real), float(v.imag)) for v in values],
            z=x,
        )

    def settle(self, x: np.ndarray) -> np.ndarray | None:
        """Where the ODE comes to rest from x; None if it cycles, grows or is too slow."""
        course = self.follow(x)
        return course.last if course.at_rest else None

    def follow(self, x: np.ndarray) -> Course:
        """Over ever longer spans from x, until it comes to rest or cannot be followed further."""
        if self.at_rest(x, 1e-13):
            return Course(x, x, True)
        start, earlier = x, x
        span = 10 / (abs(self.flows.jacobian(x)).max() or 1.0)
        for _ in range(24):
            try:
                ends = integrate(self.system.starting_at(x), np.array([0, span]), budget=60_000)
            except (Unavailable, ModelError):
                break
            earlier, x, span = x, ends[-1], 3 * span
            if x.max() > 1e6 * limits.COUNT:
                break
            floor = 1e-10 * max(x.max(), self.scale)
            rest = np.where(x > floor, x, 0.0)
            # Finish by root-finding as soon as it is near: LSODA crawls if started at rest.
            if np.allclose(x, earlier, rtol=0.01, atol=floor) and self.isolated(rest):
                exact = self.solve(rest, start)
                if exact is not None and np.allclose(exact, rest, rtol=0.01):
                    growth = self.eigenvalues(exact, start + x > 0).real
                    if growth.max(initial=0) <= 0:
                        return Course(exact, earlier, True)
            if np.allclose(x, earlier, rtol=1e-7, atol=floor):
                return Course(rest, earlier, True)
        return Course(x, earlier, False)

    def solve(self, guess: np.ndarray, like: np.ndarray) -> np.ndarray | None:
        """An equilibrium with the empty compartments of `guess` and the totals of `like`."""
        inside, change = guess > 0, self.system.stoichiometry
        gains = np.maximum(change[inside], 0)
        losses = np.maximum(-change[inside], 0)
        weights = self.laws / self.scale

        def state(u: np.ndarray) -> np.ndarray:
            x = np.zeros(len(guess))
            x[inside] = np.exp(np.clip(u, -80, 80))
            return x

        def balance(x: np.ndarray) -> list[np.ndarray]:
            rates = np.nan_to_num(self.flows.actual(x), posinf=1e150, neginf=-1e150)
            return [flow[inside] + 1e-200 for flow in self.flows.gross(rates)]

        def residual(u: np.ndarray) -> np.ndarray:
            inflow, outflow = balance(x := state(u))
            return np.concatenate([np.log(inflow) - np.log(outflow), weights @ (x - like)])

        def derivative(u: np.ndarray) -> np.ndarray:
            inflow, outflow = balance(x := state(u))
            slopes = self.flows.slopes(x)[:, inside]
            ratios = (gains @ slopes) / inflow[:, None] - (losses @ slopes) / outflow[:, None]
            return np.clip(np.vstack([ratios, weights[:, inside]]) * x[inside], -1e100, 1e100)

        u = np.log(guess[inside])
        with np.errstate(all="ignore"):
            if len(u):
                signed = not all(self.system.never_negative)  # then the slopes do not split by sign
                tolerances = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
                jac = "2-point" if signed else derivative
                u = least_squares(residual, u, jac, method="lm", max_nfev=150, **tolerances).x
            x, error = state(u), abs(residual(u)).max(initial=0)
        proper = (x[inside] > 1e-10 * min(x.max(), self.scale)).all() and x.max() < 1e9 * self.scale
        return x if error < 1e-10 and proper and self._closed(x) else None

    def _closed(self, x: np.ndarray) -> bool:
        """Whether the empty compartments stay empty at x."""
        inflow, outflow = self.flows.gross(self.flows.actual(x))
        return bool((inflow <= outflow * (1 + 1e-9))[x == 0].all())

    @cached_property
    def blocks(self) -> list[np.ndarray]:
        """The compartments that the search fills or empties together: singly, if they are few."""
        names = self.system.names
        usable = ~np.isin(range(len(names)), self.vacant)
        compartments = [visible(name) for name in names]
        for stems in map(np.array, (compartments, [stem(name) for name in compartments])):
            if len(set(stems[usable])) <= MOST_BLOCKS:
                return [usable & (stems == name) for name in dict.fromkeys(stems[usable])]
        return [usable & self.healthy, usable & ~self.healthy]

    def _guesses(self) -> Iterator[np.ndarray]:
        rng, n = np.random.default_rng(0), self.system.n
        for chosen in product((0, 1), repeat=len(self.blocks)):
            inside = np.array(chosen) @ np.array(self.blocks) > 0
            probes = [
                inside * self.scale * size * rng.uniform(0.5, 1, n) for size in (1, 0.03, 1e-3)
            ]
            if not any(map(self._closed, probes)):
                continue
            gross = [self.flows.gross(self.flows.actual(probe)) for probe in probes]
            fed, drained = (np.sum(gross, axis=0) > 0)[:, inside]
            if (fed != drained).any() and all(self.system.never_negative):
                continue
            yield inside * np.maximum(self.start, 0.05 * self.scale)
            for _ in range(0 if not inside.any() else 10 if n <= 30 else 1):
                yield inside * self.scale * 10 ** rng.uniform(-3.5, 0.5, n)

    def equilibria(self, landmark: np.ndarray) -> list[Equilibrium]:
        """Every isolated one found; of a continuum, the `landmark` and where the start leads."""
        found: list[Equilibrium] = []

        def add(x: np.ndarray | None) -> None:
            near = 1e-9 * self.scale
            if x is not None and not any(np.allclose(x, e.z, rtol=1e-5, atol=near) for e in found):
                found.append(self.classify(x))

        add(landmark if self.at_rest(landmark) else None)
        continuum = False
        for guess in self._guesses():
            x = self.solve(guess, self.start)
            if x is not None and self.isolated(x):
                add(x)
            elif x is not None:
                continuum = True
        if continuum or not any(e.stable and e.isolated for e in found):
            add(self.settle(self.start))
        return sorted(found, key=lambda e: (e.kind, np.count_nonzero(e.z), -e.z[0]))

    def at_rest(self, x: np.ndarray, rtol: float = 1e-7) -> bool:
        return bool(np.allclose(*self.flows.gross(self.flows.actual(x)), rtol=rtol, atol=0))
