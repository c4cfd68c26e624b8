"""The live view: Mesa's SolaraViz, with the agents, and their counts over the ODE."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import solara
from mesa.visualization import Slider, SolaraViz
from mesa.visualization.utils import update_counter

# Solara runs this file as a script, so its imports cannot be relative.
from epitwin.abm.agents.world import AgentModel
from epitwin.cli.viewer import showing
from epitwin.model.definition import Model
from epitwin.model.presentation import axes, canvas, legend, literal, plural, style
from epitwin.model.results import Result
from epitwin.model.system import stem
from epitwin.ode.solver import solve

MODEL: Model = showing["model"]
MOST_DOTS = 10_000
PREFIX = "set_"  # keeps a parameter's name apart from Mesa's own keywords


class World(AgentModel):
    def __init__(self, **kwargs: Any) -> None:
        values = {
            key.removeprefix(PREFIX): v for key, v in kwargs.items() if key.startswith(PREFIX)
        }
        moved = {name: value for name, value in values.items() if value != MODEL.parameters[name]}
        super().__init__(MODEL.with_parameters(**moved), showing["seed"], dt=MODEL.t_end / 200)


def _sliders() -> dict[str, Slider]:
    sliders = {}
    for name, value in MODEL.parameters.items():
        if np.ndim(value) == 0:
            entry, reach = MODEL._spec["parameters"][name], 4 * abs(value) or 1.0
            low = entry.get("min", -reach * (value < 0))
            high = entry.get("max", reach)
            step = 10.0 ** math.floor(math.log10((high - low or 1) / 100))
            sliders[PREFIX + name] = Slider(name, value, low, high, step, dtype=float)
    return sliders


GROUPS = list(dict.fromkeys(map(stem, MODEL.compartments)))


@lru_cache(maxsize=4)
def _ode(model: Model) -> Result:
    return solve(model._well_mixed(), points=401)


@solara.component
def Agents(world: World) -> None:
    update_counter.get()
    agents, picture = list(world.agents)[:MOST_DOTS], canvas(5, 4.2)
    ax, side = picture.add_subplot(), math.ceil(math.sqrt(len(agents) or 1))
    groups = np.array([stem(agent.compartment or "") for agent in agents])
    seats = np.random.default_rng(0).permutation(side * side)[: len(agents)]
    for i, group in enumerate(GROUPS):
        y, x = np.divmod(seats[groups == group], side)
        ax.scatter(x, y, s=(190 / side) ** 2, color=style(i)["color"], linewidths=0)
    ax.set_title(f"{len(agents):,} of {len(world.agents):,} agents at t = {world.t:g}", loc="left")
    ax.set(aspect="equal")
    ax.set_axis_off()
    solara.FigureMatplotlib(picture, format="png", dpi=90)


@solara.component
def Counts(world: World) -> None:
    update_counter.get()
    curve = _ode(world.definition)
    seen = world.datacollector.model_vars
    picture = canvas(5.5, 4.2)
    ax = axes(
        picture.add_subplot(),
        f"time ({plural(MODEL.time_unit)})",
        "individuals",
        "Agents, and the ODE (dashed)",
    )
    steps = min(map(len, seen.values()))
    for i, group in enumerate(GROUPS):
        counts = np.sum([seen[name][:steps] for name in curve.groups[group]], axis=0)
        colour = style(i)["color"]
        ax.plot(
            curve.t,
            curve[group].reshape(len(curve.t), -1).sum(axis=1),
            "--",
            color=colour,
            linewidth=1,
        )
        ax.plot(
            seen["t"][:steps],
            counts,
            color=colour,
            linewidth=2,
            label=literal(f"{group} = {counts[-1]:,}"),
        )
    legend(ax)
    solara.FigureMatplotlib(picture, format="png", dpi=90)


page = SolaraViz(World(), components=[Agents, Counts], model_params=_sliders(), name=MODEL.name)
