"""What stays, superspreading and networks do to small-population risk at the same R0 of 2."""

import networkx as nx
import numpy as np

import epitwin as et
from epitwin.experiments.study import Study

SIZE, DEGREE = 500, 6


def sir(**stay: object) -> et.Model:
    recovery = {"dwell": {"mean": 10, **stay}} if stay else {"rate": "gamma * I"}
    transitions = [{"name": "recovery", "from": "I", "to": "R", **recovery}]
    model = et.Model(extends="sir", t_end=1000, parameters={"beta": 0.2}, transitions=transitions)
    return model.with_size(SIZE).with_start(I=1)


def on_network(graph: nx.Graph) -> et.Model:
    """R0 is the chance of crossing an edge times the mean excess degree; beta makes it 2."""
    degrees = np.array([degree for _, degree in graph.degree])
    crossing = 2 / ((degrees**2).mean() / degrees.mean() - 1)
    return (
        sir()
        .with_network(graph)
        .with_parameters(beta=0.1 * crossing / (1 - crossing) * degrees.mean())
    )


def run(study: Study) -> None:
    uneven = {"distribution": "gamma", "shape": 0.3}
    cases = {
        "exponential stay": sir(),
        "gamma stay, shape 2": sir(distribution="gamma", shape=2),
        "fixed stay": sir(distribution="fixed"),
        "fixed stay, superspreading (k = 0.3)": sir(distribution="fixed").with_individuals(
            infectiousness=uneven
        ),
        "uneven susceptibility (k = 0.3)": sir().with_individuals(susceptibility=uneven),
        "regular network": on_network(nx.random_regular_graph(DEGREE, SIZE, seed=study.seed)),
        "network with hubs": on_network(
            nx.barabasi_albert_graph(SIZE, DEGREE // 2, seed=study.seed)
        ),
    }
    rows = []
    with study.figure("risk", 2, f"SIR agents: one case among {SIZE}, R0 = 2") as axes:
        for i, (label, model) in enumerate(cases.items()):
            risk = et.extinction(
                model, engine="mesa", runs=1500, exact=False, **study.sampling
            ).rows[0]
            minor, sizes = risk.minor_outbreak, risk.final_size.simulated or {}
            assert minor.ci
            major = {size: runs for size, runs in sizes.items() if size > minor.threshold}
            row = {
                "case": label,
                "minor": minor.simulated,
                "low": minor.ci[0],
                "high": minor.ci[1],
                "branching": minor.branching,
            }
            rows.append(
                row | {"mean major outbreak": np.average(list(major), weights=list(major.values()))}
            )
            axes[0].plot(minor.ci, [label] * 2, color=f"C{i}", linewidth=4)
            axes[0].plot(
                [minor.branching or np.nan], [label], "kx", label="branching process" * (i == 0)
            )
            axes[1].step([0, *sizes], 1 - np.cumsum([0, *sizes.values()]) / risk.runs, where="post")
        axes[0].set(xlabel="chance of a minor outbreak (95% interval)")
        axes[0].invert_yaxis()
        axes[1].set(xlabel="further infections", ylabel="share of runs with more")
    study.table("risk", rows)
