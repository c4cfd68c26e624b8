"""The workloads, as epitwin models and, written apart from them, as reactions for the peers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import epitwin as et

HERE = Path(__file__).parent
# (rate, reactants, products); a number is a mass-action constant, and text is the whole rate.
Reaction = tuple[float | str, list[str], list[str]]


@dataclass(frozen=True)
class Workload:
    model: et.Model
    runs: int
    peer_runs: int  # the slow peers make this many, and their time is scaled up
    target: float
    reactions: list[Reaction]

    @property
    def start(self) -> dict[str, int]:
        return {name.replace("[", "").rstrip("]"): round(n) for name, n in self.model.start.items()}


def sir(size: int) -> list[Reaction]:
    return [(0.3 / size, ["S", "I"], ["I", "I"]), (0.1, ["I"], ["R"])]


def host_vector() -> list[Reaction]:
    mu, epsilon = 1 / (83 * 365), 1 / 14
    return [
        ("0.003 * exp(0 - 0.01 * (S + I)) * (S + I)", [], ["S"]),
        ("0.4 * V * S / (S + I)", ["S"], ["I"]),
        (0.05, ["I"], ["S"]),
        (mu, ["S"], []),
        (mu + 0.002, ["I"], []),
        ("0.537 * exp(0 - 0.01 * (M + V)) * (M + V)", [], ["M"]),
        ("0.4 * I * M / (S + I)", ["M"], ["V"]),
        (epsilon, ["M"], []),
        (epsilon, ["V"], []),
    ]


def ring_reactions() -> list[Reaction]:
    """Each group's totals are constant, so every rate is mass action."""
    P = np.loadtxt(HERE / "ring.csv", delimiter=",")
    reactions: list[Reaction] = []
    for well, ill, carrier, total, cure in (
        ("h", "x", "y", 2000, 0.05),
        ("m", "y", "x", 1000, 0.1),
    ):
        contact = P @ np.diag(0.3 / (total * P.sum(axis=0))) @ P.T
        for i, j in np.argwhere(contact) + 1:
            source = f"{carrier}{j}"
            reactions.append(
                (float(contact[i - 1, j - 1]), [f"{well}{i}", source], [f"{ill}{i}", source])
            )
        reactions += [(cure, [f"{ill}{i}"], [f"{well}{i}"]) for i in range(1, len(P) + 1)]
    return reactions


def ring(patches: int) -> et.Model:
    home, cases = np.eye(patches), 20 * np.eye(patches)[0]
    return et.Model(
        extends=str(HERE / "ring.toml"),
        strata={"group": patches},
        compartments={"h": 1000 - cases, "x": cases},
        parameters={"P": 0.8 * home + 0.1 * (np.roll(home, 1, 0) + np.roll(home, -1, 0))},
    )


def workloads() -> dict[str, Workload]:
    large = et.load("sir").with_size(1_000_000).with_start(I=1000)
    return {
        "W1": Workload(et.load("sir"), 10_000, 2000, 10, sir(1000)),
        "W2": Workload(large, 1, 1, 3, sir(1_000_000)),
        "W3": Workload(et.load(HERE / "host-vector-frequency.toml"), 1000, 100, 25, host_vector()),
        "W4": Workload(et.load(HERE / "ring.toml"), 10, 1, 25, ring_reactions()),
    }
