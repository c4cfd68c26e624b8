"""The verdict at the user's own size, and its cause."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from epitwin.base.errors import Unavailable
from epitwin.compare.convergence import explanations, findings
from epitwin.compare.convergence.planner import Planner
from epitwin.compare.convergence.reference import BURN_IN, WINDOW
from epitwin.compare.convergence.result import BIAS, STRUCTURE, TIMING, EngineRow
from epitwin.compare.convergence.trial import Diagnosis, Outcome
from epitwin.compare.convergence.verdicts import all_of
from epitwin.compare.endings import against_the_ode
from epitwin.compare.equivalence import AGREES, DIFFERS, INCONCLUSIVE
from epitwin.ode.course import FADE_OUT

MOST_EXACT_STATES = 30_000  # for the master equation to be worth its time here


class OwnSize:
    """It rests on one engine: agents if only they follow the model exactly, or else the first."""

    def __init__(
        self, planner: Planner, outcomes: list[Outcome], tests: list[EngineRow], converges: bool
    ) -> None:
        self._planner = planner
        self._tests = tests
        self._converges = converges
        self._all = [outcome for outcome in outcomes if outcome.trial.is_at_own_size]
        self._from_start = self._deciding(from_equilibrium=False)
        self._from_equilibrium = self._deciding(from_equilibrium=True)
        self.path = self._from_start.path if self._from_start else None

    def _deciding(self, from_equilibrium: bool) -> Outcome | None:
        asked = [each for each in self._all if each.trial.from_equilibrium == from_equilibrium]
        doing_more = [each for each in asked if each.trial.what_only_agents_do()]
        made = [each for each in asked if each.trial.runs]
        if not self._planner.system.agent_features:  # then other engines can stand in for agents
            doing_more = [each for each in doing_more if each.trial.runs]
        return next(iter(doing_more or made or asked), None)

    @cached_property
    def verdict(self) -> str:
        verdicts = [self.path.verdict if self.path else INCONCLUSIVE]
        for outcome in filter(None, (self._from_start, self._from_equilibrium)):
            verdicts.append(outcome.dying_out)
            if outcome.answers_long_run:
                verdicts.append(outcome.long_run.verdict)
        return all_of(verdicts)

    @property
    def cause(self) -> str | None:
        return self._finding[0]

    @property
    def explanation(self) -> str:
        return self._finding[1]

    @property
    def worst_compartment(self) -> str | None:
        """If a gap on the path is what is wrong."""
        start = self._from_start
        is_gap = self.cause in (BIAS, TIMING, STRUCTURE)
        return start.diagnosis.compartment if is_gap and start and start.diagnosis else None

    @cached_property
    def _finding(self) -> tuple[str | None, str]:
        """The cause, and the sentence that gives the evidence."""
        if self.verdict == AGREES:
            assert self.path
            return None, findings.holds(self.path)
        if self.verdict == INCONCLUSIVE:
            return None, self._why_unsettled()
        start = self._from_start
        if start and self._means_differ(start) and start.odes_are_apart:
            return self._gap(start)
        if start and start.dying_out == DIFFERS:
            return self._dying_out(start)
        if start and self._means_differ(start):
            return self._gap(start)
        return self._long_run()

    @property
    def _course_dies_out(self) -> bool:
        return self._planner.own.ode.solution.course.dies_out

    @staticmethod
    def _means_differ(start: Outcome) -> bool:
        end_differs = start.answers_long_run and start.long_run.verdict == DIFFERS
        return end_differs or bool(start.path and start.path.verdict == DIFFERS)

    def _why_unsettled(self) -> str:
        start = self._from_start
        if start is None:
            return findings.PATH_NOT_ASKED
        if not start.path or start.path.verdict != AGREES:
            return start.path.explanation if start.path else start.long_run.explanation
        long_run = self._from_equilibrium or start
        if long_run.long_run.verdict != AGREES:
            return long_run.long_run.explanation
        if start.dying_out != AGREES:
            return findings.share_unsettled(start.path.extinct_early, start.path.runs)
        return findings.share_unsettled(long_run.long_run.extinct or 0, long_run.long_run.runs)

    # The causes

    def _dying_out(self, start: Outcome) -> tuple[str, str]:
        path = start.path
        assert path and path.endings
        shares = against_the_ode(path.endings)
        endemic = start.trial.ode.endemic
        hosts = start.trial.ode.solution.course.hosts
        sentence = findings.dying_out(
            path,
            shares,
            endemic_cases=float(endemic.values[hosts].sum()) if endemic else None,
            ode_dies_out=self._course_dies_out,
            exact=None if self._course_dies_out else self._exact_chance(start),
            time_unit=start.trial.system.time_unit,
        )
        features = start.trial.what_only_agents_do()
        plain = [each for each in self._all if each.trial.engine.reference and each.path]
        others_last = plain and all(each.dying_out != DIFFERS for each in plain)
        if features and others_last and any(test.verdict == DIFFERS for test in self._tests):
            return STRUCTURE, f"{sentence} {findings.only_with(features)}"
        return max(shares, key=lambda name: shares[name]), sentence

    def _exact_chance(self, start: Outcome) -> float | None:
        """Of extinction by the time that the answer names, if the master equation is small."""
        from epitwin.exact.master.answers import MasterEquation

        assert start.path
        if not start.trial.engine.own_rules and not start.path.never_infected:
            time, _ = start.path.extinct_by
            with suppress(Unavailable):
                master = MasterEquation(
                    start.trial.ode.system, self._planner.t_end, MOST_EXACT_STATES
                )
                return master.extinct_by(np.array([0.0, time])).chance
        return None

    def _gap(self, outcome: Outcome) -> tuple[str, str]:
        diagnosis = outcome.diagnosis
        assert diagnosis
        if diagnosis.cause not in (BIAS, TIMING) and not outcome.odes_are_apart:
            return self._dying_out(outcome)
        is_structural = self._is_structural(outcome, diagnosis)
        cause = STRUCTURE if is_structural else diagnosis.cause
        structure = diagnosis.structure if is_structural else None
        return cause, findings.gap(diagnosis, structure, outcome.trial.system.time_unit)

    def _is_structural(self, outcome: Outcome, diagnosis: Diagnosis) -> bool:
        """Whether other rules are shown to be at work, and not only possible."""
        if diagnosis.structure == explanations.RECROSSED_THRESHOLD:
            return not self._converges
        if diagnosis.structure and diagnosis.structure == outcome.trial.what_only_agents_do():
            question = outcome.trial.question
            plain = [each for each in self._all if each.trial.engine.reference]
            fails_anyway = any(each.trial.question == question and not each.holds for each in plain)
            return not fails_anyway or any(test.verdict == DIFFERS for test in self._tests)
        return diagnosis.structure is not None

    def _long_run(self) -> tuple[str, str]:
        """The runs from the equilibrium fade out, or miss it: whichever is the larger share."""
        outcome = self._from_equilibrium
        assert outcome and outcome.trial.ode.endemic
        row = outcome.long_run
        gap = abs(outcome.diagnosis.gap) if outcome.diagnosis and row.verdict == DIFFERS else 0
        if gap and (
            outcome.odes_are_apart or outcome.dying_out != DIFFERS or gap > (row.extinct or 0)
        ):
            return self._gap(outcome)
        span = (BURN_IN + WINDOW) * outcome.trial.ode.endemic.relaxation_time
        return FADE_OUT, findings.fading_out(row, span, outcome.trial.system.time_unit)
