"""`convergence`: do the stochastic engines reach the ODE, and from what size?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from epitwin.abm.ensemble import checked_seed
from epitwin.abm.workers import Workers
from epitwin.base import arguments, limits
from epitwin.base.errors import ModelError, choose, number, positive, whole
from epitwin.base.progress import progress_bar
from epitwin.compare.convergence import conclusions, notes, wording
from epitwin.compare.convergence.between_engines import compare_engines
from epitwin.compare.convergence.equilibrium import remedy_for_extinction, run_equilibrium
from epitwin.compare.convergence.path import run_path
from epitwin.compare.convergence.planner import Planner
from epitwin.compare.convergence.present import Comparison
from epitwin.compare.convergence.result import DIFFERS, EquilibriumRow, PathRow, Settings
from epitwin.compare.convergence.trial import Trial
from epitwin.engines import (
    AGENTS,
    GILLESPIE,
    Engine,
    EngineChoice,
    stochastic_engine,
    stochastic_names,
)
from epitwin.model.handle import Model, system_of
from epitwin.model.stages import staged
from epitwin.model.structure.arrivals import warn_of_rounding
from epitwin.model.structure.events import first_left_out
from epitwin.model.system import System
from epitwin.model.trajectories import output_times
from epitwin.model.variants import at_sizes, until

QUESTIONS = ("equilibrium", "path")
DEFAULT_ENGINES = (GILLESPIE, AGENTS)


def convergence(
    model: Model,
    *,
    sizes: Sequence[int] | None = None,
    engines: Sequence[EngineChoice] | None = None,
    runs: int | None = None,
    tolerance: float = 0.05,
    against: Model | None = None,
    questions: Sequence[str] = QUESTIONS,
    seed: int | None = None,
    t_end: float | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> Comparison:
    """Test whether a model's stochastic runs reach its ODE, and from what size of population.

    Parameters
    ----------
    model : Model
        The model to run.
    sizes : sequence of int, optional
        The sizes of population to run at. By default the whole start is multiplied by 1, 3, 10,
        ... up to 10,000, as far as each engine's budget allows.
    engines : sequence of str or type, optional
        Any of "gillespie", "tau", "mesa" and subclasses of `AgentModel`. The default is Gillespie
        and, if they can follow the model, agents. Unless they are named here or the model needs
        them, agents skip the sizes and runs that are beyond their budget.
    runs : int, optional
        How many runs to make for each engine, size and question. The default is set by the budget.
    tolerance : float, default 0.05
        The largest gap between a mean and the ODE that counts as agreement. It is relative to the
        compartment's equilibrium or, along the path and where that is zero, to its peak.
    against : Model, optional
        Another model, whose ODE the runs are held against in the compartments that the two share.
    questions : sequence of str, default ("equilibrium", "path")
        Which to ask. With only "path", the verdict is about where the path ends, as it is for a
        model with no endemic equilibrium.
    seed : int, optional
        Without it, a seed is drawn and kept in the result.
    t_end : float, optional
        When the paths end. The default is the model's own.
    workers : int or concurrent.futures.Executor, default 1
        Who shares the runs. It does not change the result.
    progress : bool, default False
        Whether to show a progress bar on standard error.

    Returns
    -------
    Comparison
        The verdict, "agrees", "differs" or "inconclusive", with a row for each engine and size.
        The verdict speaks of the largest size reached; `trusted_from` gives the smallest to trust.

    Raises
    ------
    ModelError
        If an argument is wrong, no engine that was named can honour the model, or `against` has
        none of its compartments or another unit of time.

    Notes
    -----
    Every finite run dies out in the end, so a plain mean never converges to an endemic equilibrium.
    Instead, runs start there, and after 4 relaxation times those that still carry the infection are
    averaged over 6 more. Other runs go from the model's own start, and their mean is held against
    the ODE's whole path.

    Both are equivalence tests. The verdict is "agrees" if the simultaneous 95% interval of every
    gap lies inside the tolerance, and "differs" if one lies wholly outside it. The intervals are
    Student's, with Bonferroni's bound, and are widened for outcomes too rare to have been seen.
    Agents are also tested against Gillespie, by Kolmogorov and Smirnov's test on single runs.

    The budget is a number of events, estimated from the ODE and never from the clock, so one seed
    gives one result. docs/methods.md has the whole method.

    Examples
    --------
    >>> import epitwin as et
    >>> model = et.load("sis")
    >>> how = {"sizes": [3000], "engines": ["gillespie"], "runs": 40, "seed": 1}
    >>> et.convergence(model, **how).verdict
    'agrees'
    >>> et.convergence(model, against=model.with_parameters(beta=0.5), **how).verdict
    'differs'
    """
    tolerance = number(positive(tolerance, "tolerance"), "tolerance", 0, 1)
    runs = None if runs is None else whole(runs, "runs", 1, limits.RUNS)
    asked = _checked_questions(questions)
    system = system_of(model)
    remarks = list(staged(system).approximations)
    if engines is None:
        chosen = _default_engines(system)
        if AGENTS not in chosen:
            remarks.append(notes.AGENTS_LEFT_OUT)
    else:
        chosen = _checked_engines(system, engines)
    remarks += notes.on_engines(system, chosen)

    end = float(output_times(system, t_end, 2, 1)[-1])
    in_force = until(system, end)
    given = None if sizes is None else at_sizes(in_force, sizes)
    planner = Planner(
        system=in_force,
        against=None if against is None else until(system_of(against), end),
        given=given,
        t_end=end,
        seed=checked_seed(seed),
        tolerance=tolerance,
    )
    if first_left_out(system, end) < math.inf:
        remarks.append(notes.LATE_EVENTS_LEFT_OUT)
    remarks += notes.on_fixed_counts(system, given)
    for sized in given or [system]:
        warn_of_rounding(sized, end)

    settings = Settings(
        sizes=sizes,
        engines=engines,
        runs=runs,
        t_end=t_end,
        against=against,
        questions=None if len(asked) == len(QUESTIONS) else asked,
    )
    endemic = "equilibrium" in asked and planner.is_endemic()
    trials = _plan(planner, chosen, settings, endemic, path_asked="path" in asked)
    rows = _run(trials, endemic, workers, progress)
    remarks += [_why_skipped(trial) for trial in trials if not trial.work]
    return _comparison(model, settings, planner, trials, rows, endemic, remarks)


def _checked_questions(questions: Sequence[str]) -> Sequence[str]:
    named = arguments.names(questions, "questions")
    if not named:
        return QUESTIONS
    return [choose(question, QUESTIONS, "question") for question in named]


def _default_engines(system: System) -> list[Engine]:
    has_general_changes = any(
        transition.source is None and transition.target is None for transition in system.transitions
    )
    if has_general_changes and not system.agent_features:
        return [engine for engine in DEFAULT_ENGINES if engine.general_changes]
    return list(DEFAULT_ENGINES)


def _checked_engines(system: System, engines: object) -> list[Engine]:
    """Those that the user named, without repeats. At least one must honour the whole model."""
    if isinstance(engines, str | type):
        engines = [engines]
    named = arguments.items(engines, "engines", "a list of engines")
    chosen = list(dict.fromkeys(stochastic_engine(name) for name in named))
    if not chosen:
        *others, last = stochastic_names()
        raise ModelError(f"engines is empty. Choose from {', '.join(others)} and {last}.")
    if system.agent_features and not any(engine.individuals for engine in chosen):
        chosen[0].require(system)  # it raises the error that says what is missing
    return chosen


def _plan(
    planner: Planner, engines: list[Engine], settings: Settings, endemic: bool, path_asked: bool
) -> list[Trial]:
    """Every trial, in the order in which they are run."""
    trials = []
    runs = settings.runs
    for engine in engines:
        # An engine that only came by default, as a check, keeps to its budget.
        was_named = settings.engines is not None
        obey = was_named or engine.reference or bool(planner.system.agent_features)
        if endemic:
            trials += planner.trials(engine, from_equilibrium=True, runs=runs, obey=obey)
        if path_asked or not endemic:
            trials += planner.trials(engine, from_equilibrium=False, runs=runs, obey=obey)
    return trials


@dataclass(frozen=True)
class _Rows:
    """What the trials found."""

    equilibrium: list[EquilibriumRow] = field(default_factory=list)
    path: list[PathRow] = field(default_factory=list)
    uninfected: list[str] = field(default_factory=list)  # why a size has no path, each said once


def _run(trials: list[Trial], endemic: bool, workers: Workers, progress: bool) -> _Rows:
    rows = _Rows()
    total_work = sum(trial.work for trial in trials) or 1
    with progress_bar(progress, total_work) as stage:
        for trial in trials:
            label = f"{trial.engine.name}, size {trial.size:,}, {trial.question}"
            tick = stage(label, trial.work, trial.runs)
            # Without an endemic equilibrium, the ends of the paths stand in for it.
            answers_equilibrium = trial.from_equilibrium or not endemic
            if not trial.work:
                if answers_equilibrium and trial.engine == trials[0].engine:
                    rows.equilibrium.append(trial.row_without_means(_why_skipped(trial)))
            elif trial.from_equilibrium:
                rows.equilibrium.append(run_equilibrium(trial, workers, tick))
            else:
                outcome = run_path(trial, endemic, workers, tick)
                if outcome.path:
                    rows.path.append(outcome.path)
                elif outcome.end.explanation not in rows.uninfected:
                    rows.uninfected.append(outcome.end.explanation)
                if answers_equilibrium:
                    rows.equilibrium.append(outcome.end)
    return rows


def _why_skipped(trial: Trial) -> str:
    endemic = trial.ode.endemic if trial.from_equilibrium else None
    events = endemic.events if endemic else trial.ode.events
    why = wording.beyond_the_budget(trial.question, trial.engine.name, trial.size, events)
    if endemic and not trial.engine.individuals:
        remedy = remedy_for_extinction(trial)
        why += " " + wording.slow_to_relax(endemic.relaxation_time, trial.system.time_unit, remedy)
    return why


def _comparison(
    model: Model,
    settings: Settings,
    planner: Planner,
    trials: list[Trial],
    rows: _Rows,
    endemic: bool,
    remarks: list[str],
) -> Comparison:
    system = planner.system
    smallest = planner.references(0).ode
    state = smallest.endemic if endemic else None
    judged = conclusions.judged_engines(trials, bool(system.agent_features))
    engine_tests = compare_engines(trials)
    equilibrium = conclusions.on_equilibrium(trials, rows.equilibrium, judged, state)
    path = conclusions.on_path(trials, rows.path, judged, smallest.trough)
    engines_differ = any(test.verdict == DIFFERS for test in engine_tests)
    return Comparison(
        verdict=DIFFERS if engines_differ else equilibrium.verdict,
        model=system.name,
        against=planner.against.name if planner.against else None,
        seed=planner.seed,
        tolerance=planner.tolerance,
        time_unit=system.time_unit,
        t_end=planner.t_end,
        trusted_from=conclusions.trusted_for_both(equilibrium, path),
        equilibrium=equilibrium,
        path=path,
        engines=engine_tests,
        notes=remarks,
        start=smallest.system.named_whole_start,
        uninfected=rows.uninfected,
        ode_dies_out=bool(rows.path and system.infected and smallest.dies_out),
        endemic_infected=float(state.values[smallest.infected].sum()) if state else None,
        definition=model,
        _settings=settings,
    )
