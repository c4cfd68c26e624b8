"""`convergence`: can the ODE be trusted at this size, and if not, why and from what size?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from epitwin.abm.ensemble import checked_seed
from epitwin.abm.workers import Workers
from epitwin.base import arguments, limits
from epitwin.base.errors import ModelError, choose, number, positive, whole
from epitwin.base.progress import progress_bar
from epitwin.compare.convergence import conclusions, notes
from epitwin.compare.convergence.at_size import OwnSize
from epitwin.compare.convergence.between_engines import compare_engines, trials_within_reach
from epitwin.compare.convergence.needed import size_needed
from epitwin.compare.convergence.planner import Planner
from epitwin.compare.convergence.present import Comparison
from epitwin.compare.convergence.result import AtSize, EngineRow, Settings, Story
from epitwin.compare.convergence.search import Search
from epitwin.compare.convergence.trial import Outcome, Sampling
from epitwin.compare.equivalence import DIFFERS
from epitwin.display.words import listed
from epitwin.engines import (
    AGENTS,
    GILLESPIE,
    TAU_LEAPING,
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
    """Test whether a model's ODE holds at its size, and whether larger populations reach it.

    Parameters
    ----------
    model : Model
        The model to run.
    sizes : sequence of int, optional
        The sizes of population to run at. By default the whole start is multiplied by 1, 3, 10,
        ... for as long as a question is open and the budget allows.
    engines : sequence of str or type, optional
        Any of "gillespie", "tau", "mesa" and subclasses of `AgentModel`. The default is Gillespie
        and, if they can follow the model, agents as a check. By default tau-leaping also goes on
        to the sizes that Gillespie cannot reach, unless `sizes` is given.
    runs : int, optional
        How many runs to make for each engine, size and question. By default they go on until the
        question is settled, or the budget is spent.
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
        `at_size` has the verdict at the model's own size ("agrees", "differs" or "inconclusive"),
        its cause, and the size that the ODE needs. `verdict` speaks of the largest size reached.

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

    Beyond the sizes that exact runs reach, the size needed is predicted by branching along the
    ODE's path and by the 1/N correction to the mean. Both are approximate.

    The budget is a number of events, estimated from the ODE and never from the clock, so one seed
    gives one result. docs/trust.md has the whole method.

    Examples
    --------
    >>> import epitwin as et
    >>> model = et.load("sis")
    >>> how = {"sizes": [3000], "engines": ["gillespie"], "runs": 40, "seed": 1}
    >>> et.convergence(model, **how).verdict
    'agrees'
    >>> et.convergence(model, against=model.with_parameters(beta=0.5), **how).verdict
    'differs'
    >>> found = et.convergence(et.load("sir-demography"), sizes=[100], engines="gillespie", seed=1)
    >>> found.at_size.verdict, found.at_size.cause, found.at_size.size_needed
    ('differs', 'burn-out', 11000000)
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
    remarks += notes.on_agent_features(system)

    end = float(output_times(system, t_end, 2, 1)[-1])
    in_force = until(system, end)
    given = None if sizes is None else at_sizes(in_force, sizes)
    planner = Planner(
        system=in_force,
        against=None if against is None else until(system_of(against), end),
        given=given,
        t_end=end,
        runs=runs,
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
    from_equilibrium = [False] if "path" in asked or not endemic else []
    if endemic:
        from_equilibrium.append(True)
    roles = _roles(planner, chosen, were_named=engines is not None)
    with progress_bar(progress, len(from_equilibrium) * len(chosen)) as stage:
        sampling = Sampling(workers, stage)
        searches = [
            Search(planner=planner, sampling=sampling, from_equilibrium=start, endemic=endemic)
            for start in from_equilibrium
        ]
        outcomes = _run(searches, roles)
        tests = _tests_between_engines(planner, outcomes, roles, sampling)
    remarks += notes.on_outcomes(outcomes)
    return _comparison(model, settings, planner, outcomes, roles, tests, remarks)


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
        raise ModelError(f"engines is empty. Choose from {listed(stochastic_names())}.")
    if system.agent_features and not any(engine.individuals for engine in chosen):
        chosen[0].require(system)  # it raises the error that says what is missing
    return chosen


@dataclass(frozen=True)
class _Roles:
    answering: list[Engine]
    checking: list[Engine]  # they came only by default, and keep to a small budget
    leaper: Engine | None  # it goes on where the answering engines stop


def _roles(planner: Planner, engines: list[Engine], were_named: bool) -> _Roles:
    system = planner.system
    if were_named or system.agent_features:
        return _Roles(engines, [], None)
    only_agents_are_exact = bool(staged(system).approximations)
    answering = [engine for engine in engines if engine.reference or only_agents_are_exact]
    checking = [engine for engine in engines if engine not in answering]
    return _Roles(answering, checking, None if planner.given else TAU_LEAPING)


def _run(searches: list[Search], roles: _Roles) -> list[Outcome]:
    """The outcomes, by engine and then by size."""
    for search in searches:
        search.own_size_differs = any(each.rules_out_own_size for each in searches[0].outcomes)
        for engine in roles.answering:
            if search.planner.given:
                search.at_given_sizes(engine)
            else:
                search.climb(engine, roles.leaper if engine.reference else None)
            search.sampling.end_search()
        for engine in roles.checking:
            search.check(engine)
            search.sampling.end_search()
    engines = [*roles.answering, *roles.checking, roles.leaper]
    outcomes = [outcome for search in searches for outcome in search.outcomes]
    return sorted(outcomes, key=lambda each: (engines.index(each.trial.engine), each.trial.size))


def _tests_between_engines(
    planner: Planner, outcomes: list[Outcome], roles: _Roles, sampling: Sampling
) -> list[EngineRow]:
    trials = [outcome.trial for outcome in outcomes]
    if roles.checking and not planner.given and not compare_engines(trials):
        trials += trials_within_reach(planner, roles.answering[0], roles.checking[0], sampling)
    return compare_engines(trials)


def _comparison(
    model: Model,
    settings: Settings,
    planner: Planner,
    outcomes: list[Outcome],
    roles: _Roles,
    tests: list[EngineRow],
    remarks: list[str],
) -> Comparison:
    system = planner.system
    deciding = conclusions.judged(outcomes, bool(system.agent_features))
    leapers = {roles.leaper.name} if roles.leaper else set()
    needed = size_needed(planner, deciding, leapers)
    equilibrium = conclusions.on_equilibrium(planner, outcomes, deciding, needed.long_run)
    path = conclusions.on_path(planner, outcomes, needed.path)
    verdict = DIFFERS if any(test.verdict == DIFFERS for test in tests) else equilibrium.verdict
    own = OwnSize(planner, outcomes, tests, converges=equilibrium.verdict != DIFFERS)
    overall = needed.overall(own.verdict)

    smallest = planner.smallest.ode
    endemic = smallest.endemic if equilibrium.relaxation_time else None
    by_runs = [needed.long_run.by_runs, needed.path.by_runs]
    return Comparison(
        at_size=AtSize(
            size=planner.own.size,
            verdict=own.verdict,
            cause=own.cause,
            explanation=own.explanation,
            size_needed=overall.size,
            needed_by=overall.by,
        ),
        verdict=verdict,
        model=system.name,
        against=planner.against.name if planner.against else None,
        seed=planner.seed,
        tolerance=planner.tolerance,
        time_unit=system.time_unit,
        t_end=planner.t_end,
        trusted_from=max(filter(None, by_runs)) if all(by_runs) else None,
        equilibrium=equilibrium,
        path=path,
        engines=tests,
        notes=remarks,
        start=smallest.system.named_whole_start,
        uninfected=notes.on_uninfected_sizes(outcomes),
        ode_dies_out=bool(path.rows and system.infected and smallest.solution.course.dies_out),
        endemic_infected=float(endemic.values[smallest.infected].sum()) if endemic else None,
        definition=model,
        _settings=settings,
        _story=Story(
            size_needed=overall.sentence,
            own_runs=own.path,
            worst_compartment=own.worst_compartment,
            curve=needed.curve(),
            period=planner.own.ode.solution.period,
        ),
    )
