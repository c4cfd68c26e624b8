"""`analyze`: thresholds, equilibria and what R0 depends on."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import brentq

from epitwin.base import arguments
from epitwin.base.errors import ModelError, Unavailable, brief, choose, located
from epitwin.base.names import visible
from epitwin.display.plots import COLOURS, axes, literal
from epitwin.display.presentable import Presentable
from epitwin.display.spreadsheets import apart
from epitwin.display.words import counts_in_words, figure, plural, text_table
from epitwin.model.graph import TIME
from epitwin.model.handle import Model, system_of
from epitwin.model.language.equations import equations
from epitwin.model.stages import staged
from epitwin.model.structure.arrivals import imports
from epitwin.model.structure.population import Routes
from epitwin.model.structure.seasons import averaged
from epitwin.model.system import HUGE, System
from epitwin.model.variants import compartmental, with_parameters
from epitwin.ode.equilibria import Equilibrium, Landscape
from epitwin.ode.generations import counted
from epitwin.ode.reproduction import Threshold, reproduction_number, threshold

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Critical:
    parameter: str
    value: float | None  # at which R0 = 1
    reason: str | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Presentable):
    model: str
    compartments: list[str]  # those whose reproduction number R0 is
    R0: float | None
    R_start: float | None
    reason: str | None  # why one of those two is None
    R0_state: dict[str, float]  # where R0 is taken; with a `period`, at the start of each
    infections: list[str]  # the transitions that were counted as new infections
    period: float | None  # over which R0 is taken, if the model is forced
    start: dict[str, float]
    equilibria: list[Equilibrium]
    elasticities: dict[str, float | None]  # d log R0 / d log parameter
    critical: Critical | None
    equations: list[str]
    notes: list[str]

    def to_frame(self) -> "pd.DataFrame":
        """One row for each equilibrium."""
        import pandas as pd

        kind, stable = (apart(name, self.R0_state) for name in ("kind", "stable"))
        about = pd.DataFrame([{kind: e.kind, stable: e.stable} for e in self.equilibria])
        return pd.concat([about, pd.DataFrame([e.state for e in self.equilibria])], axis=1)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        ax = axes(ax, "% change in R0 for a 1% rise", "", f"{self.model}: what R0 depends on")
        bars = sorted(((v, k) for k, v in self.elasticities.items() if v), key=lambda b: abs(b[0]))
        colours = [COLOURS[value > 0] for value, _ in bars]
        ax.barh([literal(name) for _, name in bars], [value for value, _ in bars], color=colours)
        return ax

    def __str__(self) -> str:
        head = f"R0 = {figure(self.R0, 7)}" if self.R0 is not None else "R0 has no value"
        if self.R_start is not None:
            head += f", and {figure(self.R_start, 7)} at the starting state"
        if self.reason:
            head += f": {self.reason}"
        lines = [f"{self.model}: {head}."]
        if (critical := self.critical) and critical.value is None:
            lines.append(f"No critical {critical.parameter}: {critical.reason}.")
        elif critical:
            lines.append(f"R0 = 1 at {critical.parameter} = {figure(critical.value, 7)}.")
        if self.compartments:
            lines.append(f"Counted as new infections: {', '.join(self.infections) or 'nothing'}.")
        if self.R0 is not None:
            lines.append(f"R0 is taken at {counts_in_words(self.R0_state)}.")
        lines.append(f"The start is {counts_in_words(self.start)}.")
        lines += [*self.notes, "", self._equilibria()]
        known = [(name, f"{v:+.4f}") for name, v in self.elasticities.items() if v is not None]
        if known:
            lines += ["", text_table(("parameter", "elasticity of R0"), known)]
        return "\n".join([*lines, "", *self.equations])

    def _equilibria(self) -> str:
        if not self.equilibria:
            return "No equilibrium was found."
        names, rows = list(self.equilibria[0].state)[:12], []
        for e in self.equilibria:
            verdict = {True: "stable", False: "unstable", None: "undecided"}[e.stable]
            real, imaginary = e.eigenvalues[0] if e.eigenvalues else (math.nan, 0)
            leading = figure(real) + f" +/- {figure(imaginary)}i" * bool(imaginary)
            values = [figure(e.state[name], 7) for name in names]
            rows.append([e.kind + " *" * (not e.isolated), verdict, leading, *values])
        lines = [text_table(["equilibrium", "stability", "leading eigenvalue", *names], rows)]
        if len(self.equilibria[0].state) > len(names):
            lines.append("(--json has the other compartments)")
        if not all(e.isolated for e in self.equilibria):
            lines.append("* one of a continuum: the start decides which is reached")
        return "\n".join(lines)


def analyze(
    model: Model, *, compartments: Sequence[str] | None = None, critical: str | None = None
) -> Analysis:
    """R0, equilibria and elasticities.

    `compartments` takes the reproduction number of those in place of the infected, and
    `critical` names a parameter whose value at R0 = 1 is wanted.
    """
    model = system_of(model)
    system = compartmental(model, "the analysis")
    landscape = Landscape(system)
    landscape.flows.drift(0.0, landscape.start)  # which refuses a rate that is not finite
    names = [] if compartments is None else arguments.names(compartments, "compartments")
    names = names or list(model.infected_names)
    chosen = _variables(system, names)
    found = threshold(system, chosen)
    R_start, reason = None, found.reason
    try:
        R_start = reproduction_number(system, system.start, chosen)
    except Unavailable as why:
        reason = reason or str(why)
    if found.settled:
        state = found.settled.state[: system.n]
    else:
        state = Routes(landscape.system).everyone_susceptible()
    if found.forced:
        equilibria = _forced_rest(system, chosen, found)
    else:
        equilibria = landscape.equilibria(state)
    pairs = zip(system.transitions, counted(system, chosen), strict=True)
    return Analysis(
        model=model.name,
        compartments=names,
        R0=found.R0,
        R_start=R_start,
        reason=reason,
        R0_state=landscape.system.named(state),
        infections=list(dict.fromkeys(transition.group for transition, new in pairs if new)),
        period=found.forced.period if found.forced else None,
        start=model.named_start,
        equilibria=equilibria,
        elasticities={n: _elasticity(model, names, n) for n in model.parameter_values if found.R0},
        critical=None if critical is None else _critical(model, names, critical),
        equations=equations(model),
        notes=[
            *_notes_on_the_start(found.R0, R_start),
            *_notes_on_time(model, found),
            *system.approximations,
            *_notes_on_the_state(system, found),
            *_notes_on_equilibria(model, landscape, found),
        ],
    )


def _forced_rest(system: System, chosen: list[int], found: Threshold) -> list[Equilibrium]:
    """Under forcing, the disease-free state that repeats, with its Floquet exponent."""
    if chosen != sorted(system.infected):
        found = threshold(system, system.infected)
    if found.forced is None or found.settled is None or found.growth is None:
        return []
    if found.settled.held or found.settled.closed or imports(system, system.start, 0.0, HUGE):
        return []
    z = found.settled.state
    return [
        Equilibrium(
            kind="disease-free",
            state=system.named(z),
            stable=found.growth < 0,
            isolated=Landscape(averaged(found.forced)).isolated(z[: system.n]),
            eigenvalues=[(found.growth, 0.0)],
            z=z,
        )
    ]


def _notes_on_time(model: System, found: Threshold) -> Iterator[str]:
    system, forced = staged(model), found.forced
    if forced:
        yield (
            f"This is the periodic R0, over {figure(forced.period, 7)} {plural(model.time_unit)}. "
            "The number at the starting state has the rates of t = 0."
        )
    if forced.trend if forced else TIME in system.graph.variables(system.rates):
        yield (
            "Rates that depend on t but do not repeat are taken at t = 0. If they stand for a "
            "season, give its `period`."
        )
    kept = {event.name for event in forced.system.events} if forced else set()
    if left_out := [event for event in system.events if event.name not in kept]:
        names = brief(", ".join(event.name for event in left_out), 200)
        listed = not system.period and any(len(event.at) > 1 for event in left_out)
        yield (
            f"R0 and the equilibria leave out these events: {names}. "
            "Only those that repeat at fixed times are counted."
            + " If a list of times stands for a season, give its `period`."
            * listed
        )


def _notes_on_the_start(R0: float | None, R_start: float | None) -> Iterator[str]:
    if R0 is not None and R_start is not None and R0 < 1 < R_start:
        yield (
            "R0 is below 1 only in the long run. At the start a case makes more than one, so "
            "there can be a large outbreak first."
        )


def _notes_on_the_state(system: System, found: Threshold) -> Iterator[str]:
    if found.R0 is not None and (sources := imports(system, system.start, 0.0, HUGE)):
        yield f"R0 leaves out the cases that {' and '.join(sources)} can bring from outside."
    if found.settled is None:
        return
    routes = Routes(system.frozen())
    for first, later in sorted(routes.guesses()):
        yield (
            f"Either of {first} and {later} could be the fully susceptible. They are told apart by "
            "their order in the file; check the state at which R0 is taken."
        )
    at_first = routes.everyone_susceptible()
    emptied = [i for i in system.susceptible if at_first[i] and not found.settled.state[i]]
    if emptied and found.R0 is not None:
        yield (
            f"Without the infection, nobody is left in {_listed(system, emptied)} in the end, and "
            "R0 is taken then. For an outbreak before that, read the number at the starting state."
        )
    if held := [i for group in found.settled.held for i in group]:
        yield (
            f"Without the infection, the total of {_listed(system, held)} grows or shrinks for "
            "ever. R0 is taken with each separate group at its starting size, "
            "and with the shares to which it settles within each."
        )
    if closed := found.settled.closed:
        yield (
            f"Without the infection, every susceptible would end in {_listed(system, closed)}. "
            "R0 is taken with everyone susceptible, which is not an equilibrium."
        )


def _notes_on_equilibria(model: System, landscape: Landscape, found: Threshold) -> Iterator[str]:
    system = landscape.system
    if found.forced:
        yield (
            "Under forcing, an infection that persists follows a cycle. Only the disease-free "
            "state is listed, with the mean growth rate of a few cases as its eigenvalue."
        )
        return
    if landscape.tallies:
        tallies = _listed(system, landscape.tallies)
        yield f"Counts that only pile up ({tallies}) have no equilibrium, and are left out."
    if landscape.vacant:
        empty = _listed(system, landscape.vacant)
        yield f"Nobody is in {empty}, and nobody can come, so they are held empty."
    occupied = [name for i, name in enumerate(system.names) if i not in landscape.vacant]
    if len(landscape.blocks) < len({visible(name) for name in occupied}):
        yield "Equilibria in which only some strata are occupied were not searched for."


def _listed(system: System, variables: Sequence[int]) -> str:
    return brief(", ".join(dict.fromkeys(visible(system.names[i]) for i in variables)), 200)


def _variables(system: System, names: Sequence[str]) -> list[int]:
    known = {**{column: (column,) for column in system.columns}, **system.groups}
    with located(system.name):
        columns = [c for name in names for c in known[choose(name, known, "compartment")]]
    return sorted(system.graph.variables(system.columns[column] for column in columns))


def basic_reproduction_number(model: System, names: Sequence[str]) -> float:
    """R0 alone, or nan where it has no value."""
    R0 = threshold(staged(model), _variables(staged(model), names)).R0
    return math.nan if R0 is None else R0


def _R0_at(model: System, names: Sequence[str], parameter: str, value: object) -> float:
    with suppress(ModelError):  # the value breaks a condition of the model
        return basic_reproduction_number(with_parameters(model, {parameter: value}), names)
    return math.nan


def _elasticity(model: System, names: Sequence[str], parameter: str) -> float | None:
    """By central differences, or one-sided at a bound; an array is scaled as a whole."""
    value = model.parameter_values[parameter]
    if not np.any(value):
        return 0.0
    for steps in ((-1e-4, 1e-4), (-1e-6, 0), (0, 1e-6)):
        low, high = (_R0_at(model, names, parameter, value * math.exp(step)) for step in steps)
        if low > 0 and high > 0 and model.bounds(parameter).rows_sum_to is None:
            return round(math.log(high / low) / (steps[1] - steps[0]), 6) + 0.0
    return None


def _critical(model: System, names: Sequence[str], parameter: str) -> Critical:
    with located(model.name):
        value = model.parameter_values[choose(parameter, model.parameter_values, "parameter")]
        if np.ndim(value):
            raise ModelError(
                f"a critical value needs a single number, but {parameter} is an array. "
                "Multiply it by a new parameter, and name that."
            )
    low, high = model.bounds(parameter).search_range(value)

    def excess(trial: float) -> float:
        return _R0_at(model, names, parameter, trial) - 1

    last = {side: (value, excess(value)) for side in (-1, 1)}
    for step in range(1, 26):  # outwards from the present value, to find the nearest crossing
        for side, (near, before) in last.items():
            far = float(np.clip((value or 1e-8) * 3.0 ** (side * step), low, high))
            after = excess(far) if far != near else before
            for _ in range(30 if math.isnan(after) and not math.isnan(before) else 0):
                far = (near + far) / 2  # back towards the values that the model allows
                if not math.isnan(after := excess(far)):
                    break
            if before * after <= 0:
                root = brentq(excess, near, far, xtol=1e-300, rtol=1e-11, disp=False)
                if abs(excess(root)) < 1e-6:  # and not a jump
                    return Critical(parameter, float(root))
            last[side] = (far, after)
    return Critical(parameter, None, "R0 does not pass through 1 at any value tried")
