"""What events do to the chance of each state. They act on whole individuals, as in the engines."""

import numpy as np
from scipy import sparse, special

from epitwin.base import limits
from epitwin.base.errors import Unavailable
from epitwin.exact.master.changing.budget import ARRAY_NODE_WORK, Budget
from epitwin.exact.master.changing.rates import followed_compartments
from epitwin.exact.master.changing.states import (
    HAD,
    Distribution,
    Numbering,
    has_infected,
    variables,
)
from epitwin.exact.master.changing.timetable import Occurrence
from epitwin.model.changes import Event
from epitwin.model.system import ROUNDING, System

# By Bernstein's inequality, a binomial has less than 1e-20 of its chance further from its mean.
REACH_IN_SDS = 10
REACH_IN_INDIVIDUALS = 32

MOST_OUTCOMES = 5_000_000  # of one move, over all states
OUTCOME_WORK = 150
STAGE_WORK = 100 * ARRAY_NODE_WORK


class Aftermath:
    """A distribution as the events at one time leave it.

    They act in stages. `stages` has a matrix for each: the chance that a state before it (rows)
    becomes a state after it (columns). A stage may drop `allowance` of the chance, as `lost`.
    """

    def __init__(
        self,
        system: System,
        before: Distribution,
        events: list[Occurrence],
        allowance: float,
        budget: Budget,
    ) -> None:
        self._system = system
        self._followed = followed_compartments(system)
        self._allowance = allowance
        self._budget = budget
        self._rows, self._chances = before
        self.stages: list[sparse.csr_array] = []
        self.lost = 0.0
        for occurrence in events:
            if len(self._rows):
                self._apply(occurrence)
        # A case that comes and goes at one and the same time is not counted as an infection.
        rows = self._rows.copy()
        rows[:, HAD] |= has_infected(system, rows)
        self._become(rows)
        self.after = Distribution(self._rows, self._chances)

    def _apply(self, occurrence: Occurrence) -> None:
        event, t, z = occurrence
        system = self._system
        values = system.graph.evaluate(event.nodes, variables(system, self._rows, z), t)
        values = [np.broadcast_to(value, len(self._rows)) for value in values]
        rows = self._rows.copy()
        for (i, _), count in zip(event.sets, values, strict=False):
            if i < system.n:
                self._require(occurrence, (count >= -ROUNDING) & (count <= limits.COUNT))
                if self._followed[i]:
                    rows[:, i] = np.floor(count + 0.5)
        if not event.transfers:
            self._become(rows)
            return
        amounts = np.column_stack(values[len(event.sets) :])
        for transfer, amount in zip(event.transfers, amounts.T, strict=True):
            self._require(occurrence, (amount >= 0) & (amount <= transfer.most))
        self._make_moves(event, rows, amounts)

    def _require(self, occurrence: Occurrence, is_allowed: np.ndarray) -> None:
        if not is_allowed.all():
            where = self._system.describe(self._rows[np.argmin(is_allowed)])
            raise Unavailable(
                f"{occurrence.event.name} gives a count or a fraction that is out of range at "
                f"t = {occurrence.t:.6g} and {where}, which can be reached"
            )

    def _make_moves(self, event: Event, rows: np.ndarray, amounts: np.ndarray) -> None:
        """Meanwhile a row has further columns: for arrivals who wait, and for its amounts."""
        width = rows.shape[1]
        waiting = {target: width + k for k, target in enumerate(_waiting_targets(event))}
        kinds = Numbering(amounts.shape[1])
        kind_of_row = kinds.add(amounts.view(np.int64))
        amounts_of_kind = kinds.rows.view(float)
        nobody = np.zeros((len(rows), len(waiting)), dtype=np.int64)
        self._become(np.column_stack([rows, nobody, kind_of_row]))

        for k, (routes, _, by_count) in enumerate(event.transfers):
            if by_count and len(routes) > 1:
                raise Unavailable(
                    "the master equation does not follow a move of a count out of hidden stages"
                )
            for source, target in routes:
                is_followed = target is not None and self._followed[target]
                column = waiting.get(target, target) if is_followed else None
                move = self._move_count if by_count else self._move
                move(source, column, amounts_of_kind[self._rows[:, -1], k])

        rows = self._rows[:, :width].copy()
        for target, column in waiting.items():
            rows[:, target] += self._rows[:, column]
        self._become(rows)

    def _move(self, source: int, target: int | None, fractions: np.ndarray) -> None:
        origins, moved, shares = _binomials(self._rows[:, source], fractions)
        self._budget.spend(OUTCOME_WORK * len(origins))
        chances = abs(self._chances[origins]) * shares
        kept = chances > self._allowance / max(len(chances), 1)
        self.lost += float(chances[~kept].sum())
        rows = self._rows[origins[kept]]
        rows[:, source] -= moved[kept]
        if target is not None:
            rows[:, target] += moved[kept]
        self._branch(rows, origins[kept], shares[kept])

    def _move_count(self, source: int, target: int | None, counts: np.ndarray) -> None:
        rows = self._rows.copy()
        moved = np.minimum(np.floor(counts + 0.5).astype(np.int64), rows[:, source])
        rows[:, source] -= moved
        if target is not None:
            rows[:, target] += moved
        self._become(rows)

    def _become(self, rows: np.ndarray) -> None:
        """A stage in which each row is sure to become the one in its place."""
        self._budget.spend(OUTCOME_WORK * len(rows))
        self._branch(rows, np.arange(len(rows)), np.ones(len(rows)))

    def _branch(self, rows: np.ndarray, origins: np.ndarray, shares: np.ndarray) -> None:
        """A stage in which each of these rows takes a share of its origin's chance."""
        self._budget.spend(STAGE_WORK)
        numbering = Numbering(rows.shape[1])
        numbers = numbering.add(rows)
        shape = (len(self._rows), len(numbering.rows))
        stage = sparse.csr_array((shares, (origins, numbers)), shape=shape)
        self.stages.append(stage)
        self._rows = numbering.rows
        self._chances = stage.T @ self._chances


def _waiting_targets(event: Event) -> list[int | None]:
    """Those whose arrivals a later move would take, but must not."""
    if not event.together:
        return []
    sources = [source for source, _, _ in event.moves]
    targets = [target for k, (_, target, _) in enumerate(event.moves) if target in sources[k + 1 :]]
    return list(dict.fromkeys(targets))


def _binomials(
    counts: np.ndarray, fractions: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For every outcome of these draws: which draw it is of, how many it takes, and its chance."""
    means = counts * fractions
    sds = np.sqrt(means * (1 - fractions))
    reach = np.where(sds > 0, REACH_IN_SDS * sds + REACH_IN_INDIVIDUALS, 0)
    fewest = np.maximum(np.floor(means - reach), 0).astype(np.int64)
    most = np.minimum(np.ceil(means + reach), counts).astype(np.int64)
    lengths = most - fewest + 1
    if lengths.sum() > MOST_OUTCOMES:
        raise Unavailable(f"an event's move would have more than {MOST_OUTCOMES:,} outcomes")

    draws = np.repeat(np.arange(len(counts)), lengths)
    taken = np.arange(len(draws)) + (fewest - (lengths.cumsum() - lengths))[draws]
    left = counts[draws] - taken
    log_chances = special.gammaln(counts + 1)[draws]
    log_chances += special.xlogy(taken, fractions[draws]) - special.gammaln(taken + 1)
    log_chances += special.xlog1py(left, -fractions[draws]) - special.gammaln(left + 1)
    chances = np.exp(log_chances)
    return draws, taken, chances / np.bincount(draws, weights=chances)[draws]
