"""What stays, superspreading and networks do to small-population risk at the same R0 of 2."""

import networkx as nx
import numpy as np
from matplotlib.axes import Axes

import epitwin as et
from epitwin.experiments.study import Row, Study

SIZE = 500
DEGREE = 6  # the mean number of neighbours in a network
R0 = 2
MEAN_STAY = 10  # days infectious
GAMMA = 1 / MEAN_STAY


def run(study: Study) -> None:
    rows = []
    with study.panels("risk", 2, f"SIR agents: one case among {SIZE}, R0 = {R0}") as axes:
        chances, outbreaks = axes
        for i, (label, model) in enumerate(models(study.seed).items()):
            result = et.extinction(model, engine="mesa", runs=1500, exact=False, **study.sampling)
            extinction = result.rows[0]
            minor = extinction.minor_outbreak
            runs_by_size = extinction.final_size.simulated or {}
            assert minor.ci

            row: Row = {
                "case": label,
                "minor": minor.simulated,
                "low": minor.ci[0],
                "high": minor.ci[1],
                "branching": minor.branching,
                "mean major outbreak": mean_above(minor.threshold, runs_by_size),
            }
            rows.append(row)

            legend_entry = "branching process" if i == 0 else ""
            chances.plot(minor.ci, [label, label], color=f"C{i}", linewidth=4)
            chances.plot([minor.branching or np.nan], [label], "kx", label=legend_entry)
            draw_share_with_more(outbreaks, runs_by_size, extinction.runs)
        chances.set(xlabel="chance of a minor outbreak (95% interval)")
        chances.invert_yaxis()
        outbreaks.set(xlabel="further infections", ylabel="share of runs with more")
    study.table("risk", rows)


def models(seed: int) -> dict[str, et.Model]:
    uneven = {"distribution": "gamma", "shape": 0.3}
    fixed_stay = sir(distribution="fixed")
    return {
        "exponential stay": sir(),
        "gamma stay, shape 2": sir(distribution="gamma", shape=2),
        "fixed stay": fixed_stay,
        "fixed stay, superspreading (k = 0.3)": fixed_stay.with_individuals(infectiousness=uneven),
        "uneven susceptibility (k = 0.3)": sir().with_individuals(susceptibility=uneven),
        "regular network": on_network(nx.random_regular_graph(DEGREE, SIZE, seed=seed)),
        "network with hubs": on_network(nx.barabasi_albert_graph(SIZE, DEGREE // 2, seed=seed)),
    }


def sir(**stay: object) -> et.Model:
    """With one case, whose stay in I has this distribution, or else is exponential."""
    recovery: dict[str, object] = {"name": "recovery", "from": "I", "to": "R"}
    if stay:
        recovery["dwell"] = {"mean": MEAN_STAY, **stay}
    else:
        recovery["rate"] = "gamma * I"
    parameters = {"beta": R0 * GAMMA}
    model = et.Model(extends="sir", t_end=1000, parameters=parameters, transitions=[recovery])
    return model.with_size(SIZE).with_start(I=1)


def on_network(graph: nx.Graph) -> et.Model:
    """R0 is the chance of crossing an edge times the mean excess degree; beta is set to keep it."""
    degrees = np.array([degree for _, degree in graph.degree])
    mean_excess_degree = (degrees**2).mean() / degrees.mean() - 1
    crossing = R0 / mean_excess_degree
    edge_rate = GAMMA * crossing / (1 - crossing)  # crossing = edge_rate / (edge_rate + GAMMA)
    return sir().with_network(graph).with_parameters(beta=edge_rate * degrees.mean())


def mean_above(threshold: int, runs_by_size: dict[int, int]) -> float:
    """The mean size of the outbreaks that are larger than the threshold."""
    major = {size: runs for size, runs in runs_by_size.items() if size > threshold}
    return float(np.average(list(major), weights=list(major.values())))


def draw_share_with_more(ax: Axes, runs_by_size: dict[int, int], runs: int) -> None:
    """For each size, the share of runs whose outbreak is larger."""
    share_up_to = np.cumsum([0, *runs_by_size.values()]) / runs
    ax.step([0, *runs_by_size], 1 - share_up_to, where="post")
