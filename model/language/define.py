"""From a checked specification to a System, with the warnings that its author should have."""

from collections.abc import Collection
from dataclasses import replace

from epitwin.base.errors import ModelError, warn
from epitwin.model.language.doubts import doubts
from epitwin.model.language.flatten import flatten
from epitwin.model.language.spec import ModelSpec
from epitwin.model.network import Network
from epitwin.model.system import System


def define(
    name: str,
    spec: ModelSpec,
    network: Network | None = None,
    growth: float = 1,
    already_warned: Collection[str] = (),
    measured: bool = False,
) -> System:
    """Flatten a model, and warn of each doubt that it raises, unless `already_warned`."""
    system = flatten(name, spec, growth, measured=measured)
    found = doubts(system)
    for doubt in found:
        if doubt not in already_warned:
            warn(f"{name}: {doubt}.")
    if network:
        _check_network(system, network)
    return replace(system, network=network, doubts=tuple(found))


def _check_network(system: System, network: Network) -> None:
    """Refuse a model whose individuals cannot be the nodes of the network."""
    size = system.start[list(system.population)].sum()
    if round(size) != len(network.nodes):
        raise ModelError(
            f"the network has {len(network.nodes):,} nodes, so the size cannot be {size:,.0f}. "
            "Leave the size out, or give a network of that size."
        )
    if system.has_outsiders:
        raise ModelError(
            "a network is for directly transmitted infections, but some compartments are "
            "outside `population`, as vectors are. Use strata for their contacts instead."
        )
    for j in system.firing:
        transition = system.transitions[j]
        if transition.source is None or transition.target is None:
            raise ModelError(
                f'transition "{transition.name}" adds or removes individuals, which a fixed '
                "network cannot. Give it `from` and `to` (with replace = true for a death)."
            )
