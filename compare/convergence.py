"""`convergence`: do the stochastic engines reach the ODE, and from what size?"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..abm.ensemble import checked_engine, checked_seed
from ..abm.workers import Workers
from ..model import limits
from ..model.definition import Model, checked
from ..model.errors import ModelError, choose, number, positive, whole
from . import budget
from .comparison import Comparison, EngineRow, Equilibria, EquilibriumRow, PathRow, Paths
from .extinction import at_sizes
from .progress import progress_bar
from .reference import BURN_IN, WINDOW, Reference
from .rungs import Rung
from .statistics import t_quantile
from .verdicts import AGREES, DIFFERS, INCONCLUSIVE, combined

FALSE_ALARM = 0.001  # of the test between engines, over all sizes and features
QUESTIONS = ("equilibrium", "path")
GROWTHS = (1, 3, 10, 30, 100, 300, 1000, 3000, 10_000)


@dataclass
class _Planned:
    rung: Rung
    steady: bool  # whether it starts at the equilibrium
    work: float  # as a share of the engine's allowance; 0 if it is beyond the budget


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
    tolerance, seed = (
        number(positive(tolerance, "tolerance"), "tolerance", 0, 1),
        checked_seed(seed),
    )
    if runs is not None:
        runs = whole(runs, "runs", 1, limits.RUNS)
    ladder = _Ladder(checked(model), against and checked(against), sizes, t_end)
    asked = [choose(question, QUESTIONS, "question") for question in questions] or QUESTIONS
    ladder.endemic = "equilibrium" in asked and ladder.has_equilibrium()
    chosen, notes = _engines(model, engines)
    plan: list[_Planned] = []
    for e, engine in enumerate(chosen):
        name = checked_engine(engine, model._well_mixed())

        def rung(i: int, count: int, e: int = e, engine: Any = engine, name: str = name) -> Rung:
            own, other = ladder.references(i)
            words = (round(own.model.size), e if isinstance(engine, type) else sum(name.encode()))
            stream = int(
                np.random.SeedSequence(seed, spawn_key=words).generate_state(1, np.uint64)[0]
            )
            return Rung(own, other, engine, name, count, stream, tolerance)

        insist = sizes is not None and (
            engines is not None or engine == "gillespie" or bool(model._agent_features)
        )
        for steady in [True] * ladder.endemic + [False] * ("path" in asked or not ladder.endemic):
            plan += ladder.plan(engine, steady, runs, insist, rung)
    equilibria: list[EquilibriumRow] = []
    paths: list[PathRow] = []
    with progress_bar(progress, sum(step.work for step in plan) or 1) as stage:
        for step in plan:
            r = step.rung
            if not step.work:
                notes.append(_beyond_budget(step))
                equilibria += [r.unsettled(notes[-1])] * (
                    step.steady == ladder.endemic and r.engine == chosen[0]
                )
                continue
            label = f"{r.name}, size {r.size:,}, {'equilibrium' if step.steady else 'path'}"
            tick = stage(label, step.work, r.runs)
            if step.steady:
                equilibria.append(r.equilibrium(workers, tick))
            else:
                path, end = r.path(workers, tick, ladder.endemic)
                paths.append(path)
                equilibria += [end] * (not ladder.endemic)
    settings = {
        "sizes": sizes,
        "engines": engines,
        "runs": runs,
        "t_end": t_end,
        "against": against,
    }
    settings["questions"] = None if len(asked) > 1 else asked
    return _conclude(ladder, plan, equilibria, paths, notes, seed, tolerance, settings)


def _engines(model: Model, engines: Sequence[Any] | None) -> tuple[list[Any], list[str]]:
    notes, features = list(model._staged.approximations), model._agent_features
    if engines is None:
        general = any(t.source is t.target is None for t in model._system.transitions)
        engines = ["gillespie"] if general and not features else ["gillespie", "mesa"]
        notes += ["Agents are left out, since they cannot follow `change`."] * (len(engines) == 1)
    chosen = list(dict.fromkeys([engines] if isinstance(engines, str | type) else engines))
    if not chosen:
        raise ModelError("engines is empty. Choose from gillespie, tau and mesa.")
    if features and all(engine in ("gillespie", "tau") for engine in chosen):
        model._compartmental(f"the {chosen[0]} engine")
    if features:
        notes.append(
            f"Only the agents have {' and '.join(features)}; the ODE and the other engines "
            "run without."
        )
    return chosen, notes + ["Tau-leaping is approximate."] * ("tau" in chosen)


class _Ladder:
    def __init__(
        self, model: Model, against: Model | None, sizes: Sequence[int] | None, t_end: float | None
    ) -> None:
        self.model, self.against, self.given = model, against, sizes is not None
        self.t_end = float(model._times(t_end, 2, 1)[-1])
        if against and not set(model.compartments) & set(against.compartments):
            raise ModelError(
                f"{model.name} and {against.name} share no compartment. Name them alike."
            )
        if against and len({model.time_unit, against.time_unit} - {""}) > 1:
            raise ModelError(
                f"{model.name} counts time in {model.time_unit}s and {against.name} in "
                f"{against.time_unit}s. Give them one time_unit."
            )
        self.endemic = False  # whether the equilibrium question starts runs at an equilibrium
        self._models = at_sizes(model, sizes)
        self._references: dict[int, tuple[Reference, Reference]] = {}

    def references(self, i: int) -> tuple[Reference, Reference]:
        if i not in self._references:
            if self.given or not i:
                model = self._models[i]
            else:  # the whole start grows, so that every rung has the same ODE
                model = self.model._changed(growth=GROWTHS[i])
            own = other = Reference(model, self.t_end)
            if self.against:
                rival = self.against
                if not self.given:
                    rival = rival._changed(
                        growth=(model.size / rival.size) if rival.size else GROWTHS[i]
                    )
                rival = rival.with_size(round(model.size)) if self.given else rival
                other = Reference(rival, self.t_end, like=own)
            self._references[i] = own, other
        return self._references[i]

    def has_equilibrium(self) -> bool:
        """Whether there is an endemic equilibrium to start from."""
        count = len(self._models) if self.given else 1
        return all(reference.steady for i in range(count) for reference in self.references(i))

    def _work(self, i: int, engine: Any, steady: bool) -> float:
        """Of one run. On a default ladder it is the first rung's, scaled."""
        own, growth = (
            (self.references(i)[0], 1) if self.given else (self.references(0)[0], GROWTHS[i])
        )
        events = own.events
        if steady and own.steady:
            events = own.steady.event_rate * own.steady.relaxation_time * (BURN_IN + WINDOW)
        return budget.work_per_run(own.model, engine, growth * events, growth)

    def plan(
        self,
        engine: Any,
        steady: bool,
        runs: int | None,
        insist: bool,
        rung: Callable[[int, int], Rung],
    ) -> list[_Planned]:
        """The top rung may use half of the allowance, and the others share the rest."""
        allowance = budget.allowance(engine)
        fewest = (
            runs
            if runs and (insist or engine == "gillespie")
            else min(runs or math.inf, allowance.fewest_runs)
        )
        count = len(self._models) if self.given else 1 if self.model._network else len(GROWTHS)
        shares = [self._work(i, engine, steady) / allowance.work for i in range(count)]
        afforded = [i for i in range(count) if insist or fewest * shares[i] <= (0.55 if i else 1)]
        if runs and engine == "gillespie":  # runs that were asked for are made at one size at least
            afforded = afforded or [0] * (allowance.fewest_runs * shares[0] <= 1)
        planned = []
        for i in range(count) if self.given else afforded or [0]:
            if i not in afforded:
                planned.append(_Planned(rung(i, 0), steady, 0))
                continue
            part = 0.5 if i == afforded[-1] else 0.5 / (len(afforded) - 1)
            made = int(
                max(min(float(f"{part / shares[i]:.1e}"), runs or allowance.most_runs), fewest)
            )
            planned.append(_Planned(rung(i, made), steady, made * shares[i]))
        return planned


def _beyond_budget(step: _Planned) -> str:
    rung, steady = step.rung, step.rung.own.steady
    events, question, advice = rung.own.events, "path", ""
    if step.steady and steady:
        events, question = (
            steady.event_rate * steady.relaxation_time * (BURN_IN + WINDOW),
            "equilibrium",
        )
        advice = (
            f" The model takes {steady.relaxation_time:,.0f} "
            f"{rung.model.time_unit or 'time unit'}s to relax. {rung.what_it_takes()}"
        )
    return (
        f"The {question} at size {rung.size:,} is beyond the budget for {rung.name}, at "
        f"{events:.0e} "
        "events a run; --sizes with --engines runs it all the "
        f"same.{advice.removesuffix(' It takes more runs.')}"
    )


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


def _between_engines(plan: list[_Planned]) -> list[EngineRow]:
    """Kolmogorov and Smirnov's test on each feature of single runs, with Bonferroni's bound."""
    from scipy.stats import ks_2samp

    ran = [step for step in plan if step.rung.features]
    exact = {
        (step.rung.size, step.steady): step.rung for step in ran if step.rung.engine == "gillespie"
    }
    rows = []
    for step in ran:
        if step.rung.agents and (twin := exact.get((step.rung.size, step.steady))):
            pairs = zip(
                np.concatenate(twin.features).T, np.concatenate(step.rung.features).T, strict=True
            )
            with warnings.catch_warnings(
                action="ignore"
            ):  # that it fell back on its asymptotic form
                p = [ks_2samp(a, b).pvalue for a, b in pairs]
            question = "equilibrium" if step.steady else "path"
            rows.append(
                EngineRow(step.rung.name, twin.size, question, float(min(len(p) * min(p), 1)), "")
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
    ladder: _Ladder,
    plan: list[_Planned],
    equilibria: list[EquilibriumRow],
    paths: list[PathRow],
    notes: list[str],
    seed: int,
    tolerance: float,
    settings: dict[str, Any],
) -> Comparison:
    model, rungs = ladder.model, [step.rung for step in plan]
    # Where agents do more than the other engines can, it is they that are being asked about.
    special = [
        r for r in rungs if isinstance(r.engine, type) or (r.agents and model._agent_features)
    ]
    judged = {r.name for r in special or rungs}
    rows = [row for row in equilibria if row.engine in judged and row.runs]
    top = max((row.size for row in rows), default=rungs[0].size)
    verdict = combined(row.verdict for row in rows if row.size == top) if rows else INCONCLUSIVE
    between = _between_engines(plan)
    slopes = {
        name: _slope([row for row in paths if row.engine == name])
        for name in dict.fromkeys(r.name for r in rungs)
    }
    highest, (own, _) = next(r for r in rungs if r.size == top), ladder.references(0)
    standard = highest.standard() if ladder.endemic else highest.other.path[-1][highest.theirs]
    steady = own.steady if ladder.endemic else None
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
        endemic_infected=float(steady.values[own.infected].sum()) if steady else None,
        definition=model,
        settings=settings,
    )
