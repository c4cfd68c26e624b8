"""The search for equilibria: where to start from, and root-finding from there.

Each set of compartments that can be occupied while the rest stay empty is searched on its own,
solving log(inflow / outflow) = 0 for the logarithms of the counts. Unlike the drift, that does
not vanish towards a boundary, so small and unstable equilibria are found as easily as large ones.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.optimize import least_squares

from epitwin.ode.flows import Flows, for_products
from epitwin.ode.least_squares import least_squares_from

# Where to start from. Counts are multiples of the search's `scale`.
PROBE_SIZES = (1, 0.03, 1e-3)  # of the states that show whether a set is worth searching
LEAST_FIRST_GUESS = 0.05
LOG10_RANGE_OF_GUESSES = (-3.5, 0.5)
RANDOM_GUESSES = 10  # for each set; a large model has one
LARGE_MODEL = 30  # one with more compartments than this

# Root-finding.
SOLVER_TOLERANCE = 1e-15
MOST_EVALUATIONS = 150
MOST_MINPACK_UNKNOWNS = 100
# These keep the equations finite, wherever the solver goes.
LARGEST_LOG_COUNT = 80
LARGEST_RATE = 1e150
LARGEST_SLOPE = 1e100
LEAST_FLOW = 1e-200

# What is accepted as an equilibrium.
LARGEST_RESIDUAL = 1e-10
LEAST_COUNT = 1e-10  # as a share of the largest count, or of `scale` if that is less
LARGEST_COUNT = 1e9  # as a multiple of `scale`
LARGEST_SURPLUS = 1e-9  # of an empty compartment's inflow, relative to its outflow


class EquilibriumSearch:
    def __init__(self, flows: Flows, laws: np.ndarray, scale: float) -> None:
        self._flows = flows
        self._system = flows.system
        self._scaled_laws = laws / scale
        self._scale = scale  # a typical count

    def guesses(self, blocks: list[np.ndarray]) -> Iterator[np.ndarray]:
        """A few states for each set of blocks that may hold an equilibrium, with the rest empty."""
        rng = np.random.default_rng(0)
        n = self._system.n
        masks = np.array(blocks)
        random_guesses = 1 if n > LARGE_MODEL else RANDOM_GUESSES
        for chosen in product((False, True), repeat=len(blocks)):
            occupied = np.asarray(masks[list(chosen)].any(axis=0))
            if not self._may_hold_equilibrium(occupied, rng):
                continue
            near_start = np.maximum(self._system.start, LEAST_FIRST_GUESS * self._scale)
            yield np.where(occupied, near_start, 0.0)
            if occupied.any():
                for _ in range(random_guesses):
                    counts = self._scale * 10 ** rng.uniform(*LOG10_RANGE_OF_GUESSES, n)
                    yield np.where(occupied, counts, 0.0)

    def _may_hold_equilibrium(self, occupied: np.ndarray, rng: np.random.Generator) -> bool:
        """Not if the others fill up, or if one of the occupied can only gain or only lose."""
        probes = [
            np.where(occupied, self._scale * size * rng.uniform(0.5, 1, len(occupied)), 0.0)
            for size in PROBE_SIZES
        ]
        if not any(map(self._keeps_empty, probes)):
            return False
        flows = [self._flows.gross(self._flows.actual(probe)) for probe in probes]
        inflow, outflow = np.sum(flows, axis=0)[:, occupied]
        is_one_way = ((inflow > 0) != (outflow > 0)).any()
        return not (is_one_way and all(self._system.never_negative))

    def _keeps_empty(self, x: np.ndarray) -> bool:
        """Whether the compartments that are empty at x stay so."""
        inflow, outflow = self._flows.gross(self._flows.actual(x))
        does_not_fill = inflow <= outflow * (1 + LARGEST_SURPLUS)
        return bool(does_not_fill[x == 0].all())

    def solve(self, guess: np.ndarray, same_totals_as: np.ndarray) -> np.ndarray | None:
        """An equilibrium with the same empty compartments as `guess`, if one is found from it."""
        occupied = guess > 0
        equations = _Balance(self._flows, occupied, self._scaled_laws, same_totals_as)
        log_counts = np.log(guess[occupied])
        with np.errstate(all="ignore"):
            if occupied.any():
                log_counts = equations.root_from(log_counts)
            x = equations.state(log_counts)
            error = abs(equations.residual(log_counts)).max(initial=0)
        if error < LARGEST_RESIDUAL and self._is_in_range(x, occupied) and self._keeps_empty(x):
            return x
        return None

    def _is_in_range(self, x: np.ndarray, occupied: np.ndarray) -> bool:
        """Whether no count is on its way to zero or to infinity."""
        least = LEAST_COUNT * min(x.max(), self._scale)
        return bool((x[occupied] > least).all() and x.max() < LARGEST_COUNT * self._scale)


class _Balance:
    """Equations for the log counts of the occupied: flows balance, and the totals are kept."""

    def __init__(
        self, flows: Flows, occupied: np.ndarray, laws: np.ndarray, same_totals_as: np.ndarray
    ) -> None:
        self.flows = flows
        self.occupied = occupied
        self.laws = laws
        self.same_totals_as = same_totals_as
        change = flows.system.stoichiometry[occupied]
        self.gains = for_products(np.maximum(change, 0))
        self.losses = for_products(np.maximum(-change, 0))

    def root_from(self, log_counts: np.ndarray) -> np.ndarray:
        # MINPACK's own differences serve best where a rate may pass through 0, and so has a corner.
        keeps_signs = all(self.flows.system.never_negative)
        if len(log_counts) > MOST_MINPACK_UNKNOWNS:
            return least_squares_from(log_counts, self.residual, self.derivative, MOST_EVALUATIONS)
        return least_squares(
            self.residual,
            log_counts,
            jac=self.derivative if keeps_signs else "2-point",
            method="lm",
            max_nfev=MOST_EVALUATIONS,
            xtol=SOLVER_TOLERANCE,
            ftol=SOLVER_TOLERANCE,
            gtol=SOLVER_TOLERANCE,
        ).x

    def state(self, log_counts: np.ndarray) -> np.ndarray:
        x = np.zeros(len(self.occupied))
        x[self.occupied] = np.exp(np.clip(log_counts, -LARGEST_LOG_COUNT, LARGEST_LOG_COUNT))
        return x

    def residual(self, log_counts: np.ndarray) -> np.ndarray:
        x = self.state(log_counts)
        inflow, outflow = self._gross_flows(x)
        imbalance = np.log(inflow) - np.log(outflow)
        return np.concatenate([imbalance, self.laws @ (x - self.same_totals_as)])

    def derivative(self, log_counts: np.ndarray) -> np.ndarray:
        x = self.state(log_counts)
        inflow, outflow = self._gross_flows(x)
        slopes = self.flows.slopes(x)[:, self.occupied]
        of_inflow, of_outflow = self.gains @ slopes, self.losses @ slopes
        is_reversed = self.flows.actual(x) < 0
        if is_reversed.any():  # a negative rate turns a gain into a loss, and a loss into a gain
            turned = (self.gains + self.losses) @ (slopes * is_reversed[:, None])
            of_inflow, of_outflow = of_inflow - turned, of_outflow - turned
        of_log_inflow = of_inflow / inflow[:, None]
        of_log_outflow = of_outflow / outflow[:, None]
        by_count = np.vstack([of_log_inflow - of_log_outflow, self.laws[:, self.occupied]])
        return np.clip(by_count * x[self.occupied], -LARGEST_SLOPE, LARGEST_SLOPE)

    def _gross_flows(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rates = np.nan_to_num(self.flows.actual(x), posinf=LARGEST_RATE, neginf=-LARGEST_RATE)
        inflow, outflow = self.flows.gross(rates)
        return inflow[self.occupied] + LEAST_FLOW, outflow[self.occupied] + LEAST_FLOW
