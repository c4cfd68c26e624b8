"""`convergence`: do the stochastic engines reach the ODE, and from what size?"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epitwin.abm.ensemble import checked_seed
from epitwin.abm.workers import Workers
from epitwin.base import arguments, limits
from epitwin.base.errors import ModelError, choose, number, positive, whole
from epitwin.base.intervals import t_quantile
from epitwin.base.progress import progress_bar
from epitwin.compare.convergence.ladder import Ladder, Step
from epitwin.compare.convergence.result import (
    Comparison,
    EngineRow,
    Equilibria,
    EquilibriumRow,
    PathRow,
    Paths,
)
from epitwin.compare.convergence.verdicts import AGREES, DIFFERS, INCONCLUSIVE, combined
from epitwin.engines import AGENTS, GILLESPIE, stochastic_engine
from epitwin.model.handle import Model, model_of, system_of
from epitwin.model.stages import staged
from epitwin.model.structure.arrivals import warn_of_rounding
from epitwin.model.structure.events import first_left_out
from epitwin.model.system import System
from epitwin.model.trajectories import output_times
from epitwin.model.variants import at_sizes, until

FALSE_ALARM = 0.001  # of the test between engines, over all sizes and features
QUESTIONS = ("equilibrium", "path")


def convergence(
    model: Model,
    *,
    sizes: Sequence[int] | None = None,
    engines: Sequence[Any] | None = None,
    runs: int | None = None,
    tolerance: float = 0.05,
    against: Model | None = None,
    questions: Sequence[str] = QUESTIONS,
    seed: int | None = None,
    t_end: float | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> Comparison:
    """Compare runs of `model` with its ODE, or with the ODE of `against`, over a ladder of sizes.

    With only "path" in `questions`, the verdict is about where the path ends.
    What is not given is set by a budget of events for each engine. docs/methods.md has the method.
    """
    tolerance = number(positive(tolerance, "tolerance"), "tolerance", 0, 1)
    runs = None if runs is None else whole(runs, "runs", 1, limits.RUNS)
    named = arguments.names(questions, "questions")
    asked = [choose(question, QUESTIONS, "question") for question in named] or QUESTIONS
    handle, model = model, system_of(model)
    chosen, notes = _engines(model, engines)
    end = float(output_times(model, t_end, 2, 1)[-1])
    in_force = until(model, end)
    given = None if sizes is None else at_sizes(in_force, sizes)
    rival = None if against is None else until(system_of(against), end)
    ladder = Ladder(in_force, rival, given, end, checked_seed(seed), tolerance)
    if first_left_out(model, end) < math.inf:
        notes.append("Events that come only after t_end are left out.")
    notes += _notes_on_fixed_counts(model, given)
    for sized in given or [model]:
        warn_of_rounding(sized, end)
    endemic = "equilibrium" in asked and ladder.has_equilibrium()
    plan: list[Step] = []
    for engine in chosen:
        wanted = engines is not None or engine.reference or bool(model.agent_features)
        if endemic:
            plan += ladder.plan(engine, True, runs, wanted)
        if "path" in asked or not endemic:
            plan += ladder.plan(engine, False, runs, wanted)
    equilibria, paths, uninfected = _climb(plan, endemic, workers, progress)
    notes += [step.why_skipped() for step in plan if not step.work]
    settings: dict[str, Any] = {"sizes": sizes, "engines": engines, "runs": runs, "t_end": t_end}
    settings |= {"against": against, "questions": None if len(asked) > 1 else asked}
    found = _conclude(ladder, plan, equilibria, paths, notes, settings)
    return replace(found, definition=handle, uninfected=uninfected)


def _notes_on_fixed_counts(model: System, given: list[System] | None) -> list[str]:
    """Those of `add` and --start are the same at any size, but not on the default ladder."""
    adds = model.has_added_counts
    if given is None:
        return ["The counts of `add` grow with the ladder, as the start does."] * adds
    if len(given) > 1 and (adds or model.has_given_start):
        return [
            "The counts given with `add` or --start are the same at every size, so each size is "
            "held against its own ODE. The table shows that of the largest."
        ]
    return []


def _climb(
    plan: list[Step], endemic: bool, workers: Workers, progress: bool
) -> tuple[list[EquilibriumRow], list[PathRow], list[str]]:
    """The rows of each question, and a sentence for each size at which nobody was infected."""
    equilibria, paths = [], []
    uninfected: dict[str, None] = {}
    with progress_bar(progress, sum(step.work for step in plan) or 1) as stage:
        for step in plan:
            rung = step.rung
            tick = stage(f"{rung.name}, size {rung.size:,}, {step.question}", step.work, rung.runs)
            if not step.work:
                if step.steady == endemic and rung.engine == plan[0].rung.engine:
                    equilibria.append(rung.unsettled(step.why_skipped()))
            elif step.steady:
                equilibria.append(rung.equilibrium(workers, tick))
            else:
                path, end = rung.path(workers, tick, endemic)
                if path:
                    paths.append(path)
                else:
                    uninfected[end.explanation] = None
                if not endemic:
                    equilibria.append(end)
    return equilibria, paths, list(uninfected)


def _engines(model: System, engines: Sequence[Any] | None) -> tuple[list[Any], list[str]]:
    notes, features = list(staged(model).approximations), model.agent_features
    if engines is None:
        general = any(t.source is t.target is None for t in model.transitions)
        engines = [GILLESPIE.name] if general and not features else [GILLESPIE.name, AGENTS.name]
        if len(engines) == 1:
            notes.append("Agents are left out, since they cannot follow `change`.")
    if isinstance(engines, str | type):
        engines = [engines]
    given = arguments.items(engines, "engines", "a list of engines")
    chosen = list(dict.fromkeys(map(stochastic_engine, given)))
    if not chosen:
        raise ModelError("engines is empty. Choose from gillespie, tau and mesa.")
    if features and not any(engine.individuals for engine in chosen):
        chosen[0].require(model)
    if features:
        notes.append(
            f"Only the agents have {' and '.join(features)}; the ODE and the other engines "
            "run without."
        )
    return chosen, notes + [
        f"{e.title.capitalize()} is approximate." for e in chosen if not e.exact
    ]


def _slope(rows: list[PathRow]) -> tuple[float | None, tuple[float, float] | None, str | None]:
    """Of log(distance) on log(size), over the sizes at which hardly any run died out early."""
    rows = [row for row in rows if row.rms > 0 and row.rms_ci]
    clean = [row for row in rows if row.extinct_early <= 0.02]
    note = None
    if len(clean) < 2:
        note = "runs that died out are in it, so it need not be -1/2"
    elif len(clean) < len(rows):
        rows, note = clean, f"it is taken from size {clean[0].size:,}, below which runs died out"
    if len({row.size for row in rows}) < 2:
        return None, None, "it needs two sizes"
    x = np.log([row.size for row in rows])
    runs = np.array([row.runs for row in rows])
    x -= np.average(x, weights=runs)
    weights = runs * x / (runs @ x**2)  # of least squares, with each size counted by its runs
    errors = [(row.rms_ci[1] / row.rms - 1) / t_quantile(row.runs) for row in rows if row.rms_ci]
    slope = float(weights @ np.log([row.rms for row in rows]))
    half = t_quantile(min(row.runs for row in rows)) * float(np.linalg.norm(weights * errors))
    return slope, (slope - half, slope + half), note


def _same_law(a: np.ndarray, b: np.ndarray) -> float:
    """The p-value of Kolmogorov and Smirnov's test."""
    from scipy.stats import ks_2samp

    # It says so when it falls back on its asymptotic form. catch_warnings is not thread-safe.
    warnings.filterwarnings("ignore", "ks_2samp: Exact calculation unsuccessful")
    return float(ks_2samp(a, b).pvalue)


def _between_engines(plan: list[Step]) -> list[EngineRow]:
    """Kolmogorov and Smirnov's test on each feature of single runs, with Bonferroni's bound."""
    ran = [step for step in plan if step.rung.features]
    exact = {(step.rung.size, step.steady): step.rung for step in ran if step.rung.engine.reference}
    rows = []
    for step in ran:
        if step.rung.agents and (twin := exact.get((step.rung.size, step.steady))):
            pairs = zip(
                np.concatenate(twin.features).T, np.concatenate(step.rung.features).T, strict=True
            )
            p = [_same_law(a, b) for a, b in pairs]
            rows.append(
                EngineRow(
                    step.rung.name, twin.size, step.question, float(min(len(p) * min(p), 1)), ""
                )
            )
    return [
        replace(
            row, verdict=DIFFERS if row.p_value * len(rows) < FALSE_ALARM else "no difference found"
        )
        for row in rows
    ]


def _trusted_from(rows: Sequence[EquilibriumRow | PathRow]) -> int | None:
    """The smallest size that agrees, with none above it that differs."""
    trusted = None
    for size in sorted({row.size for row in rows}):
        verdict = combined(row.verdict for row in rows if row.size == size)
        trusted = None if verdict == DIFFERS else trusted or (size if verdict == AGREES else None)
    return trusted


def _conclude(
    ladder: Ladder,
    plan: list[Step],
    equilibria: list[EquilibriumRow],
    paths: list[PathRow],
    notes: list[str],
    settings: dict[str, Any],
) -> Comparison:
    model, rungs = ladder.model, [step.rung for step in plan]
    seed, tolerance, endemic = ladder.seed, ladder.tolerance, plan[0].steady
    # Where agents do more than the other engines can, it is they that are being asked about.
    special = [r for r in rungs if r.engine.own_rules or (r.agents and model.agent_features)]
    judged = {r.name for r in special or rungs}
    rows = [row for row in equilibria if row.engine in judged and row.runs]
    top = max((row.size for row in rows), default=rungs[0].size)
    verdict = combined(row.verdict for row in rows if row.size == top) if rows else INCONCLUSIVE
    between = _between_engines(plan)
    slopes = {
        name: _slope([row for row in paths if row.engine == name])
        for name in dict.fromkeys(r.name for r in rungs)
    }
    highest = next(r for r in rungs if r.size == top)
    (own, _) = ladder.references(0)
    standard = highest.standard() if endemic else highest.other.path[-1][highest.theirs]
    steady = own.steady if endemic else None
    lasting = [
        row
        for row in rows
        if not steady or row.verdict == DIFFERS or (row.extinct or 0) <= tolerance
    ]
    from_sizes = (
        _trusted_from(lasting),
        _trusted_from([row for row in paths if row.engine in judged]),
    )
    return Comparison(
        verdict=DIFFERS if any(row.verdict == DIFFERS for row in between) else verdict,
        model=model.name,
        against=ladder.against.name if ladder.against else None,
        seed=seed,
        tolerance=tolerance,
        time_unit=model.time_unit,
        t_end=ladder.t_end,
        trusted_from=max(size or 0 for size in from_sizes) if all(from_sizes) else None,
        equilibrium=Equilibria(
            kind="endemic" if steady else "end of the path",
            ode=dict(zip(highest.names, (standard / highest.k).tolist(), strict=True)),
            relaxation_time=steady.relaxation_time if steady else None,
            size=top,
            verdict=verdict,
            trusted_from=from_sizes[0],
            rows=equilibria,
        ),
        path=Paths(
            slope={name: found[0] for name, found in slopes.items()},
            slope_ci={name: found[1] for name, found in slopes.items()},
            slope_note={name: found[2] for name, found in slopes.items()},
            trough=own.trough,
            trusted_from=from_sizes[1],
            rows=paths,
        ),
        engines=between,
        notes=notes,
        start=own.model.named_whole_start,
        uninfected=[],
        ode_dies_out=bool(paths and model.infected_names) and own.dies_out,
        endemic_infected=float(steady.values[own.infected].sum()) if steady else None,
        definition=model_of(model),
        _settings=settings,
    )
