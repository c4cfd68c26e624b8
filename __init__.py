"""One epidemic model as an ODE, an exact Gillespie process and Mesa agents."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .abm.agents.world import AgentModel
    from .abm.ensemble import kernel_source
    from .compare.convergence import convergence
    from .compare.extinction import extinction
    from .compare.simulation import simulate
    from .compare.sweep import sweep
    from .model.definition import Model, load
    from .model.errors import ModelError, ModelWarning
    from .model.loading import catalog
    from .ode.analysis import analyze
    from .ode.fitting import fit
    from .ode.solver import solve

__version__ = "0.1.0"
__all__ = [
    "AgentModel",
    "Model",
    "ModelError",
    "ModelWarning",
    "analyze",
    "catalog",
    "convergence",
    "extinction",
    "fit",
    "kernel_source",
    "load",
    "simulate",
    "solve",
    "sweep",
]

# Each name is imported on first use, so that `epitwin --help` waits for neither numba nor Mesa.
_HOMES = {
    "AgentModel": "abm.agents.world",
    "Model": "model.definition",
    "ModelError": "model.errors",
    "ModelWarning": "model.errors",
    "analyze": "ode.analysis",
    "catalog": "model.loading",
    "convergence": "compare.convergence",
    "extinction": "compare.extinction",
    "fit": "ode.fitting",
    "kernel_source": "abm.ensemble",
    "load": "model.definition",
    "simulate": "compare.simulation",
    "solve": "ode.solver",
    "sweep": "compare.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epitwin' has no attribute '{name}'")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
