"""The size that the ODE needs: for its path, for its long run, and for the runs to last."""

import math
from dataclasses import dataclass, replace

from epitwin.base import limits
from epitwin.compare.convergence import findings
from epitwin.compare.convergence.conclusions import Trust, trust, trust_in_the_long_run
from epitwin.compare.convergence.planner import Planner
from epitwin.compare.convergence.result import BY_RUNS, BY_THEORY, ErrorCurve
from epitwin.compare.convergence.theory import Theory
from epitwin.compare.convergence.trial import Outcome
from epitwin.compare.equivalence import AGREES, DIFFERS, INCONCLUSIVE

NEAR = 10  # runs that agree within this factor above a predicted size bear it out
FAR_MORE = 10  # where the size needed is so many times the path's, the path's is given too
CURVE_MARGIN = 1.5  # theory is drawn so far beyond the largest size that is run, or needed


@dataclass(frozen=True)
class Overall:
    size: int | None
    by: str | None
    sentence: str


@dataclass(frozen=True)
class Needed:
    planner: Planner
    theory: Theory | None  # if it speaks for the runs that decide
    deciding: list[Outcome]
    path: Trust
    long_run: Trust
    survival: Trust

    def overall(self, verdict: str) -> Overall:
        """`verdict` is that at the user's size."""
        own = self.planner.own.size
        paths = [outcome.path for outcome in self.deciding if outcome.path]
        if verdict == AGREES:
            return Overall(own, BY_RUNS, "")
        if not paths or any(outcome.odes_are_apart for outcome in self.deciding):
            return Overall(None, None, "")
        needs = {
            findings.PATH: self.path,
            findings.LONG_RUN: self.long_run,
            findings.SURVIVAL: self.survival,
        }
        if not all(need.size for need in needs.values()):
            return Overall(None, None, self._why_none(max(row.size for row in paths)))

        subject = max(needs, key=lambda name: needs[name].size or 0)
        need = needs[subject]
        assert need.size
        if need.size <= own:  # the runs there fall short, so the next size is the one to name
            larger = [
                each.trial.size for each in self.deciding if each.holds and each.trial.size > own
            ]
            if not larger:
                return Overall(None, None, "")
            need = Trust(min(larger), BY_RUNS, None)
        assert need.size
        system = self.planner.system
        sentence = findings.size_needed(
            need.size,
            subject,
            self.planner.tolerance,
            by_theory=need.by == BY_THEORY,
            is_confirmed=self._is_confirmed(need, subject),
            is_the_least=bool(self.theory and not self.theory.has_bias),
            multiplies_fixed_counts=(self.planner.has_one_ode or need.by == BY_THEORY)
            and (system.has_given_start or system.has_added_counts),
        )
        if self.path.size and need.size > FAR_MORE * max(self.path.size, own):
            sentence += " " + findings.path_alone(self.path.size, own, self.path.by == BY_THEORY)
        return Overall(need.size, need.by, sentence)

    def _is_confirmed(self, need: Trust, subject: str) -> bool:
        """Whether runs agreed at a predicted size, or not far beyond it."""
        from_equilibrium = subject == findings.LONG_RUN and any(
            each.trial.from_equilibrium for each in self.deciding
        )
        asked = [each for each in self.deciding if each.trial.from_equilibrium == from_equilibrium]
        near = [each for each in asked if 0.9 <= each.trial.size / (need.size or 1) <= NEAR]
        if subject == findings.SURVIVAL:
            return any(each.path and _on_survival(each) == AGREES for each in near)
        return any(each.holds for each in near)

    def _why_none(self, largest_run: int) -> str:
        theory = self.theory
        predicted = [theory.size_for_the_path, theory.size_to_survive] if theory else []
        if any(size and size > limits.COUNT for size in predicted):
            return findings.NO_POPULATION_IS_ENOUGH
        return findings.no_size_found(largest_run) if largest_run > self.planner.own.size else ""

    def curve(self) -> ErrorCurve | None:
        sizes = [outcome.trial.size for outcome in self.deciding if outcome.path]
        if not self.theory or not sizes:
            return None
        largest = max(*sizes, self.path.size or 0)
        return self.theory.curve(min(sizes), CURVE_MARGIN * largest)


def size_needed(planner: Planner, deciding: list[Outcome], leapers: set[str]) -> Needed:
    paths = [outcome for outcome in deciding if outcome.path]
    is_covered = all(outcome.trial.theory for outcome in deciding)
    theory = (
        planner.theory if is_covered and (paths or deciding[0].trial.from_equilibrium) else None
    )

    for_the_path = for_the_long_run = to_survive = None
    if theory and paths:
        for_the_path = theory.size_for_the_path
        to_survive = theory.size_to_survive
        if any(map(_fades_out, paths)) and (to_last := theory.size_for_the_equilibrium):
            # Branching knows nothing of that, so the infection must also stand clear of its noise.
            for_the_path = max(for_the_path or 0, to_last)
            to_survive = max(to_survive or 0, to_last)
    if theory and any(outcome.trial.from_equilibrium for outcome in deciding):
        for_the_long_run = theory.size_for_the_equilibrium
    elif theory:
        for_the_long_run = theory.size_for_the_end

    path_rows = [outcome.path for outcome in paths if outcome.path]
    survival_rows = [
        replace(outcome.path, verdict=_on_survival(outcome)) for outcome in paths if outcome.path
    ]
    return Needed(
        planner=planner,
        theory=theory,
        deciding=deciding,
        path=trust(path_rows, leapers, _finite(for_the_path)),
        long_run=trust_in_the_long_run(deciding, leapers, _finite(for_the_long_run)),
        survival=trust(survival_rows, leapers, _finite(to_survive)),
    )


def _fades_out(outcome: Outcome) -> bool:
    endings = outcome.path.endings if outcome.path else None
    return endings is not None and endings.fade_out.simulated > outcome.trial.tolerance


def _on_survival(outcome: Outcome) -> str:
    """As for an equilibrium, a size will do if no more than the tolerance's share was lost."""
    assert outcome.path
    if outcome.path.extinct_early <= outcome.trial.tolerance:
        return AGREES
    return DIFFERS if outcome.dying_out == DIFFERS else INCONCLUSIVE


def _finite(size: float | None) -> float | None:
    return size if size and math.isfinite(size) else None
