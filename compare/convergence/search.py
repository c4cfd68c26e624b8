"""The search for a size at which the ODE holds: which sizes each engine runs at, and how hard.

An engine climbs through larger sizes while the question is open, and a little further while that
is cheap. Where Gillespie cannot get far enough, tau-leaping goes on at the size that theory gives.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from epitwin.compare.convergence.equilibrium import run_equilibrium
from epitwin.compare.convergence.path import run_path
from epitwin.compare.convergence.planner import Effort, Planner, References
from epitwin.compare.convergence.trial import Outcome, Sampling, Trial
from epitwin.compare.convergence.verdicts import rounded_up
from epitwin.engines import Engine

GROWTHS = (1, 3, 10, 30, 100, 300, 1000, 3000, 10_000)  # the usual sizes, over the user's
BELOW_THE_PREDICTED = (0.1, 0.3)  # sizes that show the error on its way down
MOST_LEAPING_SIZES = 8  # from the predicted one up

# What the fewest runs at a size may cost, in shares of an engine's allowance.
CHEAP = 0.02
MODERATE = 0.1
AFFORDABLE = 0.55
AFFORDABLE_ALONE = 1  # for the user's own size
AFFORDABLE_BY_LEAPS = 4
MOST_BY_LEAPS = 8  # over all the sizes of a question

AT_OWN_SIZE = Effort(first=0.08, most=1.5, most_runs=512)
AT_OWN_SIZE_IF_DECIDED = Effort(first=0.08, most=0.15, most_runs=4)
ON_THE_WAY = Effort(first=0.01, most=0.15, most_runs=4)
DECIDING = Effort(first=0.01, most=0.5, most_runs=4)
BY_CHEAP_LEAPS = Effort(first=0.05, most=0.3, most_runs=4)
BY_DEAR_LEAPS = Effort(first=0.05, most=4, most_runs=4)
BELOW_THE_SIZE = Effort(first=0.05, most=0.05)
AT_THE_PREDICTED = Effort(first=0.2, most=0.2)  # the gap there is the tolerance, so nothing settles
CHECK_AT_OWN_SIZE = Effort(first=0.06, most=0.06)
CHECK = Effort(first=0.01, most=0.01)
MOST_CHECKED_SIZES = 3  # besides the goal
SPARE_RUNS = 1.5  # times those that should just do
FEWEST_FOR_THE_GOAL = 6  # runs of a checking engine, at the size where it is to agree


class _Goal(NamedTuple):
    size: int
    runs: int  # that should settle the long run there


@dataclass(kw_only=True)
class Search:
    """For one question: runs from the equilibrium, or else from the start."""

    planner: Planner
    sampling: Sampling
    from_equilibrium: bool
    endemic: bool  # whether the long run is asked about apart from the path
    own_size_differs: bool = False  # whether the other question has shown that already
    outcomes: list[Outcome] = field(default_factory=list)

    def _run(
        self, engine: Engine, at: References, effort: Effort | None, is_a_check: bool = False
    ) -> None:
        trial = self.planner.trial(engine, at, self.from_equilibrium, effort, is_a_check)
        self.outcomes.append(self._outcome(trial))

    def _outcome(self, trial: Trial) -> Outcome:
        if self.from_equilibrium:
            return run_equilibrium(trial, self.sampling)
        return run_path(trial, self.endemic, self.sampling)

    def _least_cost(self, engine: Engine, size: float, obey: bool = True) -> float:
        """Of the fewest runs at a size that the whole start is multiplied to."""
        planner = self.planner
        growth = size / planner.own.ode.system.size if size else 1
        cost = planner.cost(engine, planner.own, self.from_equilibrium, growth)
        return planner.fewest_runs(engine, obey) * cost

    def _usual_sizes(self) -> list[float]:
        own = self.planner.own.ode.system.size
        sizes = dict.fromkeys(growth * own for growth in GROWTHS)
        return [size for size in sizes if size <= self.planner.largest_size]

    def _of(self, engine: Engine) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.trial.engine == engine]

    # An engine that is to answer the question

    @property
    def _own_effort(self) -> Effort:
        is_the_largest = self.planner.own in self.planner.at_given_sizes[-1:]
        is_decided = self.own_size_differs and not is_the_largest
        return AT_OWN_SIZE_IF_DECIDED if is_decided else AT_OWN_SIZE

    def at_given_sizes(self, engine: Engine) -> None:
        """At any cost."""
        given = self.planner.at_given_sizes
        for at in given:
            effort = DECIDING if at is given[-1] or len(given) < 4 else ON_THE_WAY
            self._run(engine, at, self._own_effort if at is self.planner.own else effort)

    def climb(self, engine: Engine, leaper: Engine | None = None) -> None:
        """Through the usual sizes. A `leaper` takes over where they are too dear or too small."""
        own, *larger = self._usual_sizes()
        can_start = self._least_cost(engine, own, obey=False) <= AFFORDABLE_ALONE
        if can_start or not leaper:
            self._run(engine, self.planner.own, self._own_effort if can_start else None)
        elif self._least_cost(leaper, own) <= AFFORDABLE_BY_LEAPS:
            self._run(leaper, self.planner.own, self._own_effort)
        else:
            self._run(engine, self.planner.own, None)

        predicted = self._predicted_size()
        is_out_of_reach = leaper and predicted and not self._can_reach(engine, predicted)
        limit = CHEAP if is_out_of_reach else AFFORDABLE
        sizes = [size for size in larger if self._least_cost(engine, size) <= limit]
        for size in sizes:
            if self._is_closed(engine, size):
                break
            is_last_chance = size == sizes[-1] and not leaper
            effort = DECIDING if is_last_chance else ON_THE_WAY
            self._run(engine, self.planner.at_size(size), effort)

        if leaper and self._is_open():
            self._leap(leaper, predicted)
        if leaper and not self.from_equilibrium and self.outcomes[-1].holds:
            self._confirm_survival(leaper)

    def _predicted_size(self) -> float | None:
        theory = self.planner.theory
        if theory is None:
            return None
        if self.from_equilibrium:
            return theory.size_for_the_equilibrium
        return theory.size_for_the_path

    def _can_reach(self, engine: Engine, predicted: float) -> bool:
        """Whether it can afford one of the usual sizes that is safely beyond the predicted one."""
        margin = 1 if self.from_equilibrium else 1.5
        beyond = [size for size in self._usual_sizes() if size >= margin * predicted]
        return bool(beyond) and self._least_cost(engine, beyond[0]) <= AFFORDABLE

    def _is_open(self) -> bool:
        """Whether the ODE has yet to hold, and a larger size might make it."""
        last = self.outcomes[-1]
        return not last.holds and not last.odes_are_apart

    def _is_closed(self, engine: Engine, next_size: float) -> bool:
        """Whether the ODE has held at enough sizes in a row. Cheap ones are worth having."""
        cost = self._least_cost(engine, next_size)
        enough = 2 if cost <= MODERATE else 1
        if cost <= CHEAP and engine.exact:
            enough = 4
        last = self.outcomes[-enough:]
        return len(last) == enough and all(outcome.holds for outcome in last)

    def _leap(self, leaper: Engine, predicted: float | None) -> None:
        """Beyond every size so far, and at the predicted one if that is."""
        reached = max(outcome.trial.size for outcome in self.outcomes)
        if max(reached, predicted or 0) >= self.planner.largest_size:
            return  # it cannot grow, or theory alone reaches so far
        if predicted and predicted > 1.5 * reached:
            first = rounded_up(predicted)
            if not self.from_equilibrium:
                for size in (round(share * first) for share in BELOW_THE_PREDICTED):
                    if size > 2 * reached and self._least_cost(leaper, size) <= MODERATE:
                        self._run(leaper, self.planner.at_size(size), BELOW_THE_SIZE)
            self._leap_from(leaper, first, is_borderline=not self.from_equilibrium)
        else:
            self._leap_from(leaper, 3 * reached, is_borderline=False)

    def _leaping_sizes(self, first: float) -> list[float]:
        """A leap costs the same at any size, so an equilibrium is best asked where it is quiet."""
        sizes = [first * growth for growth in GROWTHS[:MOST_LEAPING_SIZES]]
        theory = self.planner.theory
        quiet = theory.size_for_a_quiet_equilibrium if theory and self.from_equilibrium else None
        if not theory or not quiet:
            return sizes
        is_predicted = first == rounded_up(theory.size_for_the_equilibrium or 1)
        quiet_sizes = [max(rounded_up(quiet), first) * growth for growth in GROWTHS[:3]]
        return sorted({first, *quiet_sizes}) if is_predicted else quiet_sizes

    def _leap_from(self, leaper: Engine, first: float, is_borderline: bool) -> None:
        for tried, size in enumerate(self._leaping_sizes(first)):
            spent = sum(outcome.trial.runs * outcome.trial.cost for outcome in self._of(leaper))
            if size > self.planner.largest_size or spent > MOST_BY_LEAPS:
                return
            if tried and self._is_closed(leaper, size):
                return
            if self._least_cost(leaper, size) > AFFORDABLE_BY_LEAPS:
                continue  # a leap holds more events at a larger size, so that may cost less
            if is_borderline and not tried:
                effort = AT_THE_PREDICTED
            else:
                is_cheap = self._least_cost(leaper, size) <= MODERATE
                effort = BY_CHEAP_LEAPS if is_cheap else BY_DEAR_LEAPS
            self._run(leaper, self.planner.at_size(size), effort)

    def _confirm_survival(self, leaper: Engine) -> None:
        """The means may hold long before the runs last, where the ODE ends in a deep trough."""
        theory = self.planner.theory
        predicted = theory.size_to_survive if theory else None
        reached = max(outcome.trial.size for outcome in self.outcomes)
        if predicted and reached < predicted < self.planner.largest_size:
            self._leap_from(leaper, rounded_up(predicted), is_borderline=True)

    # An engine that only came by default, as a check on the others

    def check(self, engine: Engine) -> None:
        """At sizes that another engine has run: the smallest, and one at which the ODE holds."""
        exact = [each for each in self.outcomes if each.trial.engine.reference and each.trial.runs]
        sizes = {each.trial.size: References(each.trial.ode, each.trial.target) for each in exact}
        goal = self._goal(engine, exact)
        for place, (size, at) in enumerate(sizes.items()):
            cost = self.planner.cost(engine, at, self.from_equilibrium)
            least_cost = self.planner.fewest_runs(engine, obey=False) * cost
            effort: Effort | None
            if goal and size == goal.size:
                least = CHECK_AT_OWN_SIZE.first if place == 0 else CHECK.first
                first = min(max(goal.runs * cost, least), AFFORDABLE)
                effort = Effort(first, AFFORDABLE, most_runs=4, fewest_runs=FEWEST_FOR_THE_GOAL)
            elif self.planner.given:
                wanted = DECIDING if self.planner.runs else CHECK_AT_OWN_SIZE
                effort = wanted if least_cost <= AFFORDABLE else None
            elif place == 0 and least_cost <= (MODERATE if self.from_equilibrium else 2 * MODERATE):
                effort = CHECK_AT_OWN_SIZE
            elif place < MOST_CHECKED_SIZES and least_cost <= 2 * CHEAP:
                effort = CHECK
            else:
                continue
            self._run(engine, at, effort, is_a_check=True)

    def _goal(self, engine: Engine, exact: list[Outcome]) -> _Goal | None:
        """Where it can most cheaply show that it reaches the long run too, if it can anywhere."""
        if self.endemic != self.from_equilibrium:
            return None
        tolerance = self.planner.tolerance
        costs = {}
        for outcome in exact:
            row = outcome.long_run
            if not outcome.long_run_holds or not row.gap:
                continue
            # An interval narrows as the root of the runs. Its centre will stray too.
            narrowing = max(width / (tolerance - abs(gap)) for gap, width in row.gap.values())
            runs = max(math.ceil(SPARE_RUNS * row.runs * narrowing**2), FEWEST_FOR_THE_GOAL)
            at = References(outcome.trial.ode, outcome.trial.target)
            cost = self.planner.cost(engine, at, self.from_equilibrium)
            costs[_Goal(row.size, runs)] = runs * cost
        goal = min(costs, key=lambda each: costs[each], default=None)
        if goal is None:
            return None
        can_try = FEWEST_FOR_THE_GOAL * costs[goal] / goal.runs <= AFFORDABLE
        return goal if can_try and costs[goal] <= SPARE_RUNS * AFFORDABLE else None
