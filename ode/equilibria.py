"""Equilibria and their stability, from the transitions alone."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from epitwin.base import limits
from epitwin.base.errors import ModelError, Unavailable
from epitwin.base.names import stem, visible
from epitwin.base.progress import Tick, no_tick
from epitwin.model.structure.population import kept_empty, vacant
from epitwin.model.system import System
from epitwin.ode.equilibrium_search import EquilibriumSearch
from epitwin.ode.flows import Flows
from epitwin.ode.solver import integrate

MOST_BLOCKS = 12  # every subset of this many compartments is tried

# Conservation laws.
MOST_SPARE_SAMPLES = 130  # of the drift, beyond one for each compartment
CONSERVED = 1e-12  # the sampled drifts have a smaller singular value along a law
ZERO_WEIGHT = 1e-9  # a smaller weight in a law is rounding error
LAW_TOLERANCE = 1e-7  # for telling whether a compartment is in a law, and two laws apart

# A smaller part of an eigenvalue, as a share of the Jacobian's largest entry, is taken as zero.
ZERO_REAL_PART = 1e-11
ZERO_IMAGINARY_PART = 1e-8

# Following the ODE until it comes to rest.
FIRST_SPAN = 10  # in units of its quickest time scale
SPAN_GROWTH = 3
MOST_SPANS = 24
BUDGET_PER_SPAN = 60_000  # evaluations of the rates
EMPTY_SHARE = 1e-10  # a smaller share of the largest count is taken as nobody
UNBOUNDED_COUNT = 1e6 * limits.COUNT

# Relative differences.
EXACTLY_AT_REST = 1e-13  # between inflow and outflow
AT_REST = 1e-7  # between inflow and outflow, or between the ends of a span
NEARLY_AT_REST = 0.01
SAME_STATE = 1e-5
SAME_STATE_NEAR_ZERO = 1e-9  # as a share of the largest count at the start


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A state at which the ODE rests, and its stability.

    Attributes
    ----------
    kind : str
        "endemic" if anybody is infected, and otherwise "disease-free".
    state : dict of str to float
        The count in each compartment. It is nan for a count that only piles up.
    stable : bool or None
        Whether the ODE returns after a small disturbance that keeps the conserved totals. For one
        of a continuum, it is whether no such disturbance grows. None where the eigenvalues cannot
        decide.
    isolated : bool
        False for one of a continuum, where the start decides which is reached.
    eigenvalues : list of (float, float)
        The real and imaginary parts of the Jacobian's eigenvalues within the conservation laws,
        with the largest real part first. Under forcing there is one: the mean growth rate of a
        few cases.
    z : numpy.ndarray
        The state as the solver holds it, with any hidden stages. `to_dict` leaves it out.
    """

    kind: str
    state: dict[str, float]
    stable: bool | None
    isolated: bool
    eigenvalues: list[tuple[float, float]]
    z: np.ndarray = field(repr=False)


class Settling(NamedTuple):
    """How far the ODE was followed towards rest."""

    last: np.ndarray
    earlier: np.ndarray  # at about a third of that time
    at_rest: bool


class FrozenODE:
    """The ODE of a system with its rates held at t = 0, within its conservation laws.

    The `vacant` compartments, which nobody can enter, are kept empty. The `tallies` only pile up,
    and nothing reads them. They have no equilibrium, so they are held still.
    """

    def __init__(self, system: System) -> None:
        if system.n > limits.ANALYSED_COMPARTMENTS:
            raise ModelError(
                f"{system.name} has {system.n:,} compartments; equilibria and R0 are found for up "
                f"to {limits.ANALYSED_COMPARTMENTS:,}. Use fewer strata, or `run` and `sweep`."
            )
        self.system = system.frozen()
        self.vacant = vacant(self.system)
        if self.vacant:
            self.system = kept_empty(self.system, self.vacant)
        self.flows = Flows(self.system)
        self.start = self.system.start
        self.scale = float(self.start.max()) or system.k  # a typical count
        self.healthy = np.ones(system.n, dtype=bool)
        self.healthy[list(system.infected)] = False
        self._spectra: dict[tuple[bytes, bytes], np.ndarray] = {}  # by state and mask

        self.tallies = [i for i in _unused_compartments(system) if not self._is_in_a_law(i)]
        if self.tallies:
            self.system = _held_still(self.system, self.tallies)
            self.flows = Flows(self.system)
            del self.laws  # to be found again, for the changed system

    @cached_property
    def laws(self) -> np.ndarray:
        """Rows w for which w @ x never changes.

        They come from samples of the drift, since births that balance deaths conserve the
        population although no single transition does.
        """
        rng = np.random.default_rng(0)
        samples = self.system.n + min(self.system.n + 30, MOST_SPARE_SAMPLES)
        drifts = [self._drift_at_random_state(rng) for _ in range(samples)]
        _, singular_values, directions = np.linalg.svd(drifts, full_matrices=False)
        return np.asarray(directions[singular_values < CONSERVED])

    def _drift_at_random_state(self, rng: np.random.Generator) -> np.ndarray:
        """As a share of the largest flow there."""
        log_shares = rng.uniform(-1, 0, self.system.n)
        log_size = rng.uniform(-3, 0.5)
        x = self.scale * 10 ** (log_shares + log_size)
        rates = np.nan_to_num(self.flows.rates(x), posinf=0, neginf=0)
        inflow, outflow = self.flows.gross(rates)
        largest = max(inflow.max(), outflow.max())
        return (inflow - outflow) / (largest or 1)

    def _is_in_a_law(self, compartment: int) -> bool:
        return bool(abs(self.laws[:, compartment]).max(initial=0) >= LAW_TOLERANCE)

    def eigenvalues(self, x: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
        """Of the Jacobian within the conservation laws, with the largest real part first.

        `among` is a mask of the compartments that may change. By default they all may.
        """
        if among is None:
            among = np.ones(len(x), dtype=bool)
        if not among.any():
            return np.array([])
        asked = (x.tobytes(), among.tobytes())
        if asked not in self._spectra:
            self._spectra[asked] = self._spectrum(x, among)
        return self._spectra[asked]

    def _spectrum(self, x: np.ndarray, among: np.ndarray) -> np.ndarray:
        laws = np.where(abs(self.laws) < ZERO_WEIGHT, 0, self.laws)[:, among]
        basis = null_space(laws, rcond=LAW_TOLERANCE) if laws.any() else np.eye(among.sum())
        jacobian = self.flows.jacobian(x)
        within_laws = basis.T @ jacobian[np.ix_(among, among)] @ basis
        values = np.linalg.eigvals(within_laws).astype(complex)
        largest = abs(jacobian).max()
        values.real[abs(values.real) <= ZERO_REAL_PART * largest] = 0
        values.imag[abs(values.imag) <= ZERO_IMAGINARY_PART * largest] = 0
        return values[np.lexsort((-values.imag, -values.real))]

    def isolated(self, x: np.ndarray) -> bool:
        """Whether an equilibrium is not one of a continuum, which has an eigenvalue of 0."""
        values = self.eigenvalues(x, among=self.healthy | (x > 0))
        return bool((values != 0).all())

    def _is_at_rest(self, x: np.ndarray, rtol: float) -> bool:
        inflow, outflow = self.flows.gross(self.flows.actual(x))
        return bool(np.allclose(inflow, outflow, rtol=rtol, atol=0))

    def settle(self, x: np.ndarray) -> np.ndarray | None:
        """Where the ODE comes to rest from x; None if it cycles, grows or is too slow."""
        settling = self.follow(x)
        return settling.last if settling.at_rest else None

    def follow(self, start: np.ndarray) -> Settling:
        """Over ever longer spans, until it comes to rest or cannot be followed further."""
        if self._is_at_rest(start, EXACTLY_AT_REST):
            return Settling(start, start, at_rest=True)
        x = earlier = start
        quickest_rate = abs(self.flows.jacobian(start)).max()
        span = FIRST_SPAN / (quickest_rate or 1.0)
        for _ in range(MOST_SPANS):
            try:
                times = np.array([0, span])
                states = integrate(self.system.starting_at(x), times, budget=BUDGET_PER_SPAN)
            except (Unavailable, ModelError):
                break
            earlier, x = x, states[-1]
            if x.max() > UNBOUNDED_COUNT:
                break
            rest = self._place_of_rest(start, earlier, x)
            if rest is not None:
                return Settling(rest, earlier, at_rest=True)
            span *= SPAN_GROWTH
        return Settling(x, earlier, at_rest=False)

    def _place_of_rest(
        self, start: np.ndarray, earlier: np.ndarray, x: np.ndarray
    ) -> np.ndarray | None:
        """Where a path through these three states ends, if that is clear by now."""
        nobody = EMPTY_SHARE * max(x.max(), self.scale)
        rounded = np.where(x > nobody, x, 0.0)
        # Finish by root-finding as soon as it is near: LSODA crawls if started at rest.
        if np.allclose(x, earlier, rtol=NEARLY_AT_REST, atol=nobody) and self.isolated(rounded):
            root = self._search.solve(rounded, same_totals_as=start)
            if root is not None and np.allclose(root, rounded, rtol=NEARLY_AT_REST):
                growth_rates = self.eigenvalues(root, among=start + x > 0).real
                if growth_rates.max(initial=0) <= 0:
                    return root
        if np.allclose(x, earlier, rtol=AT_REST, atol=nobody):
            return rounded
        return None

    @cached_property
    def _search(self) -> EquilibriumSearch:
        return EquilibriumSearch(self.flows, self.laws, self.scale)

    @cached_property
    def blocks(self) -> list[np.ndarray]:
        """Masks of the compartments that the search fills or empties together.

        Each compartment is a block, if they are few. Failing that, its strata go together.
        Failing that too, the blocks are the healthy and the infected.
        """
        names = self.system.names
        usable = ~np.isin(range(len(names)), self.vacant)
        with_strata = np.array([visible(name) for name in names])
        without_strata = np.array([stem(visible(name)) for name in names])
        for labels in (with_strata, without_strata):
            distinct = dict.fromkeys(labels[usable])
            if len(distinct) <= MOST_BLOCKS:
                return [usable & (labels == label) for label in distinct]
        return [usable & self.healthy, usable & ~self.healthy]

    def equilibria(self, candidate: np.ndarray, tick: Tick = no_tick) -> list[Equilibrium]:
        """Every isolated one found; of a continuum, the `candidate` and where the start leads.

        `tick` is told what share of the search is done.
        """
        found: list[Equilibrium] = []
        if self._is_at_rest(candidate, AT_REST):
            self._add_if_new(candidate, found)

        has_continuum = False
        guesses = list(self._search.guesses(self.blocks))
        for done, guess in enumerate(guesses):
            tick(done / len(guesses))
            x = self._search.solve(guess, same_totals_as=self.start)
            if x is None or any(known.isolated and self._is_same(x, known) for known in found):
                continue
            if self.isolated(x):
                self._add_if_new(x, found)
            else:
                has_continuum = True

        if has_continuum or not any(known.stable and known.isolated for known in found):
            settled = self.settle(self.start)
            if settled is not None:
                self._add_if_new(settled, found)
        return sorted(found, key=_listing_order)

    def _add_if_new(self, x: np.ndarray, found: list[Equilibrium]) -> None:
        if not any(self._is_same(x, known) for known in found):
            found.append(self._classify(x))

    def _is_same(self, x: np.ndarray, known: Equilibrium) -> bool:
        return np.allclose(x, known.z, rtol=SAME_STATE, atol=SAME_STATE_NEAR_ZERO * self.scale)

    def _classify(self, x: np.ndarray) -> Equilibrium:
        values = self.eigenvalues(x)
        isolated = self.isolated(x)
        leading = values.real.max(initial=-np.inf)
        undecided = leading == 0 and isolated
        is_tally = np.isin(range(len(x)), self.tallies)
        return Equilibrium(
            kind="endemic" if x[~self.healthy].any() else "disease-free",
            state=self.system.named(np.where(is_tally, np.nan, x)),
            stable=None if undecided else bool(leading <= 0),
            isolated=isolated,
            eigenvalues=[(float(value.real), float(value.imag)) for value in values],
            z=x,
        )


def _listing_order(equilibrium: Equilibrium) -> tuple[str, int, float]:
    """Disease-free first, then by the fewest occupied compartments, then the most in the first."""
    return equilibrium.kind, int(np.count_nonzero(equilibrium.z)), -equilibrium.z[0]


def _unused_compartments(system: System) -> list[int]:
    """Those that are not infected, that no rate reads, and that no transition takes from."""
    used = system.graph.variables(system.rates) | set(system.infected)
    used |= {i for transition in system.transitions for i, _ in transition.needs}
    return [i for i in range(system.n) if i not in used]


def _held_still(system: System, compartments: list[int]) -> System:
    transitions = []
    for transition in system.transitions:
        change = tuple((i, amount) for i, amount in transition.change if i not in compartments)
        transitions.append(replace(transition, change=change))
    return replace(system, transitions=tuple(transitions))
