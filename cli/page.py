"""The live view: Mesa's controls and sliders, the agents, and their counts over the ODE."""

import io
import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import solara
from matplotlib.axes import Axes
from mesa.visualization.solara_viz import ModelController
from mesa.visualization.utils import update_counter

from epitwin.abm.agents.individual import Individual
from epitwin.abm.agents.world import AgentModel
from epitwin.base.names import stem
from epitwin.cli.viewer import Showing
from epitwin.display.plots import axes, canvas, legend, literal, style
from epitwin.display.words import figure, plural
from epitwin.model.handle import Model, model_of, system_of
from epitwin.model.trajectories import Result
from epitwin.model.variants import well_mixed
from epitwin.ode.solver import solve

MODEL = Showing.model
MOST_DOTS = 10_000
PREFIX = "set_"  # keeps a parameter's name apart from Mesa's own keywords


class World(AgentModel):
    """Mesa makes one at each Reset, and gives it the sliders' values as keywords."""

    def __init__(self, **kwargs: Any) -> None:
        values = {
            key.removeprefix(PREFIX): value
            for key, value in kwargs.items()
            if key.startswith(PREFIX)
        }
        moved = {name: value for name, value in values.items() if value != MODEL.parameters[name]}
        super().__init__(MODEL.with_parameters(**moved), Showing.seed, dt=MODEL.t_end / 200)


class Scale(NamedTuple):
    """Of a slider."""

    low: float
    high: float
    step: float


def _scale(name: str) -> Scale:
    """To the parameter's bounds, or else to four times its value, in 100 to 1,000 round steps."""
    value = MODEL.parameters[name]
    bounds = system_of(MODEL).bounds(name)
    reach = 4 * abs(value) or 1.0
    low, high = bounds.low, bounds.high
    if low is None:
        low = -reach if value < 0 else 0
    if high is None:
        high = reach
    span = high - low or 1
    return Scale(low, high, step=10.0 ** math.floor(math.log10(span / 100)))


NUMBERS = {name: value for name, value in MODEL.parameters.items() if np.ndim(value) == 0}
GROUPS = list(dict.fromkeys(map(stem, MODEL.compartments)))


@lru_cache(maxsize=4)
def _ode(model: Model) -> Result:
    return solve(model_of(well_mixed(system_of(model))), points=401)


def _draw_agents(world: World, ax: Axes) -> None:
    everyone = [agent for agent in list(world.agents) if isinstance(agent, Individual)]
    agents = everyone[:MOST_DOTS]
    side = math.ceil(math.sqrt(len(agents) or 1))
    groups = np.array([stem(agent.compartment or "") for agent in agents])
    seats = np.random.default_rng(0).permutation(side * side)[: len(agents)]
    for i, group in enumerate(GROUPS):
        y, x = np.divmod(seats[groups == group], side)
        ax.scatter(x, y, s=(190 / side) ** 2, color=style(i)["color"], linewidths=0)
    ax.set_title(f"{len(agents):,} of {len(everyone):,} agents at t = {world.t:g}", loc="left")
    ax.set(aspect="equal")
    ax.set_axis_off()


def _draw_counts(world: World, ax: Axes) -> None:
    curve = _ode(world.definition)
    seen = world.datacollector.model_vars
    axes(ax, f"time ({plural(MODEL.time_unit)})", "individuals", "Agents, and the ODE (dashed)")
    steps = min(map(len, seen.values()))
    for i, group in enumerate(GROUPS):
        counts = np.sum([seen[name][:steps] for name in curve.groups[group]], axis=0)
        colour = style(i)["color"]
        expected = curve[group].reshape(len(curve.t), -1).sum(axis=1)
        ax.plot(curve.t, expected, "--", color=colour, linewidth=1)
        label = literal(f"{group} = {counts[-1]:,}")
        ax.plot(seen["t"][:steps], counts, color=colour, linewidth=2, label=label)
    legend(ax)


@solara.component
def Picture(world: World, draw: Callable[[World, Axes], None], width: float) -> None:
    update_counter.get()  # so that it is drawn again after each step
    data = io.BytesIO()
    with canvas(width, 4.2) as picture:
        draw(world, picture.add_subplot())
        picture.savefig(data, format="png", dpi=90)
    solara.Image(data.getvalue())


@solara.component
def Slider(label: str, value: float, scale: Scale, change: Callable[[float], None]) -> None:
    with solara.Column(gap="0"):
        with solara.Row(justify="space-between"):
            solara.Text(label)
            solara.Text(figure(value, 6), style="font-weight: bold")
        solara.SliderFloat("", value, *scale, on_value=change, thumb_label=False)


@solara.component
def Page() -> None:
    world: solara.Reactive[World] = solara.use_reactive(solara.use_memo(World, []))
    values = solara.use_reactive({PREFIX + name: value for name, value in NUMBERS.items()})
    pause: solara.Reactive[Any] = solara.use_reactive(100)
    stride = solara.use_reactive(1)
    threads = solara.use_reactive(False)

    def set_parameter(name: str, value: float) -> None:
        step = _scale(name).step
        if abs(value - NUMBERS[name]) <= 0.501 * step:  # a slider rounds to its steps, even at rest
            value = NUMBERS[name]
        values.value = {**values.value, PREFIX + name: value}

    solara.Title(MODEL.name)
    with solara.AppBar():
        solara.AppBarTitle(MODEL.name)
        solara.lab.ThemeToggle()
    with solara.Sidebar():
        with solara.Card("Controls"):
            Slider("Pause between pictures (ms)", pause.value, Scale(0, 500, 10), pause.set)
            Slider(
                "Steps for each picture",
                stride.value,
                Scale(1, 100, 1),
                lambda n: stride.set(int(n)),
            )
            ModelController(
                world,
                model_parameters=values,
                play_interval=pause,
                render_interval=stride,
                use_threads=threads,
            )
        with solara.Card("Parameters", "They take effect on Reset."):
            for name in NUMBERS:
                Slider(
                    name, values.value[PREFIX + name], _scale(name), partial(set_parameter, name)
                )
    with solara.Row(style="flex-wrap: wrap; align-items: flex-start"):
        Picture(world.value, _draw_agents, 4)
        Picture(world.value, _draw_counts, 5)
