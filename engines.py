"""The one table of engines, and `simulate`, which runs a model on any of them.

Other code asks an `Engine` what it can do, and never tests its name. To add one, write a module
with `advance` (see `abm/task.py`), and add its record to `ENGINES`.
"""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Literal, TypedDict, Unpack, overload

import numpy as np

from epitwin.abm import costs
from epitwin.abm.agents.blueprint import blueprint
from epitwin.abm.ensemble import blocks, checked_seed
from epitwin.abm.summaries import Summariser
from epitwin.abm.task import Batch, Sampler, Task
from epitwin.abm.workers import Workers
from epitwin.base import arguments, limits
from epitwin.base.errors import ModelError, choose, number, whole
from epitwin.base.progress import progress_bar
from epitwin.model.handle import Model, system_of
from epitwin.model.stages import staged
from epitwin.model.structure.arrivals import warn_of_rounding
from epitwin.model.structure.population import require_individuals
from epitwin.model.system import System
from epitwin.model.trajectories import Result, Summary, describe_runs, output_times
from epitwin.model.variants import compartmental

# What a user may give for an engine: a name in ENGINES, or a subclass of AgentModel.
EngineChoice = str | type
WORKLOAD_POINTS = 201


@dataclass(frozen=True, kw_only=True)
class Engine:
    name: str  # what a user types, and what results record
    title: str  # in a sentence, as in "Gillespie and agents reach it"
    sampler: Sampler | None  # how it makes runs; None for the ODE, which has one curve
    exact: bool = True  # whether it follows its process without approximation
    individuals: bool = False  # whether it honours traits, networks and stays of any shape
    general_changes: bool = True  # whether it follows `change`; if not, its sampler refuses
    reference: bool = False  # whether `convergence` tests the agents against it
    work_per_run: Callable[[System, costs.Workload], float] = costs.gillespie_work
    allowance: costs.Allowance = costs.COMPILED_ALLOWANCE

    @property
    def stochastic(self) -> bool:
        return self.sampler is not None

    @property
    def compiled(self) -> bool:
        """Whether its particles can carry parameters, and be copied and advanced again."""
        return self.sampler is not None and self.sampler.compiled

    @property
    def agent_class(self) -> type | None:
        return self.sampler.agent_class if self.sampler else None

    @property
    def own_rules(self) -> bool:
        """Whether a user's code acts on the agents, in ways that the model does not show."""
        return self.agent_class is not None

    def require(self, system: System) -> None:
        """Refuse a system with a feature that this would ignore, and warn of approximate stays."""
        if self.stochastic:
            require_individuals(system)
        if not self.individuals:
            method = f"the {self.name} engine" if self.stochastic else "the ODE"
            compartmental(system, method)  # for its refusal and its warnings

    def task(
        self,
        system: System,
        times: np.ndarray,
        seed: int,
        *,
        stop_at_extinction: bool = False,
        peaks: bool = False,
    ) -> Task:
        """Runs of a system, which is given with its stays as written."""
        assert self.sampler, "the ODE makes no runs"
        as_run = system if self.individuals else staged(system)
        if peaks:
            as_run = as_run.with_peak()
        return Task(as_run, times, seed, self.sampler, stop_at_extinction)


ODE = Engine(name="ode", title="ODE", sampler=None)
GILLESPIE = Engine(
    name="gillespie",
    title="Gillespie",
    sampler=Sampler("epitwin.abm.gillespie.engine", compiled=True),
    reference=True,
)
TAU_LEAPING = Engine(
    name="tau",
    title="tau-leaping",
    sampler=Sampler("epitwin.abm.tau_leaping", compiled=True),
    exact=False,
    work_per_run=costs.leaping_work,
    allowance=costs.LEAPING_ALLOWANCE,
)
AGENTS = Engine(
    name="mesa",
    title="agents",
    sampler=Sampler("epitwin.abm.agents.engine", compiled=False, check=blueprint),
    individuals=True,
    general_changes=False,
    work_per_run=costs.agent_work,
    allowance=costs.AGENT_ALLOWANCE,
)
ENGINES = {engine.name: engine for engine in (ODE, GILLESPIE, TAU_LEAPING, AGENTS)}


def stochastic_names() -> list[str]:
    return [name for name, engine in ENGINES.items() if engine.stochastic]


def find_engine(given: EngineChoice) -> Engine:
    """The engine that a user's argument means."""
    return _among(ENGINES, given)


def stochastic_engine(given: EngineChoice) -> Engine:
    """As `find_engine`, for a question that the ODE cannot answer."""
    return _among(stochastic_names(), given)


def exact_engine(system: System) -> Engine:
    """The quickest that follows this system exactly."""
    only_agents_are_exact = system.agent_features or staged(system).approximations
    return AGENTS if only_agents_are_exact else GILLESPIE


def workload(stages: System, t_end: float) -> costs.Workload:
    """What a run will go through, estimated from the ODE."""
    from epitwin.ode.solver import integrate

    counting = stages.counting({"(events)": stages.firing})
    # The times are finest early, where epidemics are fastest.
    times = t_end * np.linspace(0, 1, WORKLOAD_POINTS) ** 2
    states = integrate(counting, times, rtol=1e-5)
    return costs.Workload(events=float(states[-1, -1]), times=times, states=states[:, :-1])


def _among(names: Iterable[str], given: EngineChoice) -> Engine:
    if not isinstance(given, type):
        return ENGINES[choose(given, list(names), "engine")]
    from epitwin.abm.agents.world import AgentModel

    if not issubclass(given, AgentModel):
        raise ModelError(f"an engine that is a class must extend AgentModel; {given} does not.")
    assert AGENTS.sampler
    sampler = replace(AGENTS.sampler, agent_class=given)
    return replace(AGENTS, name=given.__name__, title=given.__name__, sampler=sampler)


class _Options(TypedDict, total=False):
    runs: int
    seed: int | None
    t_end: float | None
    points: int
    workers: Workers
    flows: bool
    progress: bool


@overload
def simulate(
    model: Model,
    engine: EngineChoice = ...,
    *,
    summary: Literal[False] = ...,
    **options: Unpack[_Options],
) -> Result: ...
@overload
def simulate(
    model: Model, engine: EngineChoice = ..., *, summary: Literal[True], **options: Unpack[_Options]
) -> Summary: ...
@overload
def simulate(
    model: Model, engine: EngineChoice = ..., *, summary: bool, **options: Unpack[_Options]
) -> Result | Summary: ...
def simulate(
    model: Model,
    engine: EngineChoice = "gillespie",
    *,
    runs: int = 1,
    seed: int | None = None,
    t_end: float | None = None,
    points: int = 101,
    workers: Workers = 1,
    flows: bool = False,
    summary: bool = False,
    progress: bool = False,
) -> Result | Summary:
    """Run a model many times as a stochastic process.

    Parameters
    ----------
    model : Model
        The model to run, from its own start.
    engine : str or type, default "gillespie"
        "gillespie" is exact. "tau" is approximate, and quick in a large population. "mesa" is
        exact too, with an agent for each individual, and so is a subclass of `AgentModel`.
        "ode" gives the one curve of `solve`.
    runs : int, default 1
        How many independent runs to make.
    seed : int, optional
        Run r depends on this and on r alone. Without it, a seed is drawn and kept in the result.
    t_end : float, optional
        When the runs end. The default is the model's own.
    points : int, default 101
        At how many even times from 0 to `t_end` each run is seen.
    workers : int or concurrent.futures.Executor, default 1
        Who shares the runs. It does not change the result.
    flows : bool, default False
        Whether to add a column for each transition, with its cumulative count.
    summary : bool, default False
        Whether to keep only statistics over the runs, in memory that does not grow with them.
    progress : bool, default False
        Whether to show a progress bar on standard error.

    Returns
    -------
    Result or Summary
        The runs or, with `summary`, their mean, standard deviation and quantiles at each time.

    Raises
    ------
    ModelError
        If an argument is wrong, the engine cannot honour the model, or a rate goes negative.

    Notes
    -----
    "gillespie" is the direct method (Gillespie, 1977) for a small model, and the rejection method
    (Thanh, Priami and Zunino, 2014) for a large one. Rates that depend on time are thinned, which
    is exact. "tau" chooses its leaps as Cao, Gillespie and Petzold (2006) do, and makes them by the
    trapezoidal rule (Hu, Li and Min, 2011). Agents move by Sellke's construction (1983).

    Examples
    --------
    >>> import epitwin as et
    >>> runs = et.simulate(et.load("sir").with_size(500), runs=20, seed=1, points=11)
    >>> runs["I"].shape
    (20, 11)
    >>> bool((runs["S"] + runs["I"] + runs["R"] == 500).all())
    True
    """
    runs = whole(runs, "runs", 1, limits.RUNS)
    system = system_of(model)
    flows = arguments.flag(flows, "flows")
    summary = arguments.flag(summary, "summary")
    chosen = find_engine(engine)
    if not chosen.stochastic:
        from epitwin.ode.solver import solve

        _check_unused(seed, workers)
        curve = solve(model, t_end=t_end, points=points, flows=flows, progress=progress)
        return _summary_of_curve(curve) if summary else curve

    chosen.require(system)
    seed = checked_seed(seed)
    if flows:
        system = system.with_flows()
    times = output_times(system, t_end, points, len(system.names))
    if not summary:
        _check_memory(runs, len(times), len(system.columns))
    warn_of_rounding(system, times[-1])
    task = chosen.task(system, times, seed)
    heading = _Heading(
        model=system.name,
        engine=chosen.name,
        seed=seed,
        time_unit=system.time_unit,
        t=times,
        columns=tuple(system.columns),
        groups=system.groups,
        start=system.named_whole_start,
    )
    with progress_bar(progress) as stage:
        tick = stage(f"{runs:,} {chosen.name} runs", 1, runs)
        batches = blocks(task, runs, workers, tick, all_kept=not summary)
        if summary:
            return Summary(**heading, runs=runs, statistics=_statistics(task, batches))
        values, extinction_times = _whole_runs(task, runs, batches)
    return Result(**heading, values=values, extinction_times=extinction_times)


class _Heading(TypedDict):
    """The fields that a Result and a Summary share."""

    model: str
    engine: str
    seed: int | None
    time_unit: str
    t: np.ndarray
    columns: tuple[str, ...]
    groups: Mapping[str, tuple[str, ...]]
    start: Mapping[str, float]


def _statistics(task: Task, batches: Iterable[Batch]) -> dict[str, np.ndarray]:
    summariser = Summariser()
    for batch in batches:
        summariser.add(task.system.column_values(batch.states, task.times))
    return summariser.statistics()


def _whole_runs(
    task: Task, runs: int, batches: Iterable[Batch]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Every run's columns and, if the model names its infected, its extinction time."""
    system = task.system
    values = np.empty((runs, len(task.times), len(system.columns)))
    extinction_times = np.empty(runs)
    done = 0
    for batch in batches:
        rows = slice(done, done + batch.runs)
        if batch.runs == runs:  # which spares a copy
            values = system.column_values(batch.states, task.times)
        else:
            values[rows] = system.column_values(batch.states, task.times)
        extinction_times[rows] = batch.extinction_times
        done += batch.runs
    return values, extinction_times if system.infected else None


def _summary_of_curve(curve: Result) -> Summary:
    statistics = describe_runs(curve.values) | {"sd": np.zeros_like(curve.values[0])}
    return Summary(
        model=curve.model,
        engine=curve.engine,
        seed=None,
        time_unit=curve.time_unit,
        t=curve.t,
        columns=curve.columns,
        groups=curve.groups,
        start=curve.start,
        runs=1,
        statistics=statistics,
    )


def _check_memory(runs: int, points: int, columns: int) -> None:
    if runs * points * columns > limits.OUTPUT_VALUES:
        raise ModelError(
            f"{runs:,} runs of {points:,} points and {columns:,} columns are more than the "
            f"{limits.OUTPUT_VALUES:,} values that a result may hold. Use --summary "
            "(summary=True), or fewer --runs or --points."
        )


def _check_unused(seed: int | None, workers: Workers) -> None:
    """The ODE has no use for these, so only their types matter."""
    if seed is not None:
        number(seed, "seed")
    if workers is not None and not isinstance(workers, Executor):
        number(workers, "workers")
