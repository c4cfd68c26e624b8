"""One epidemic model as an ODE, an exact Gillespie process and Mesa agents."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from epitwin.abm.agents.world import AgentModel
    from epitwin.abm.gillespie.engine import kernel_source
    from epitwin.base.errors import ModelError, ModelWarning
    from epitwin.compare.convergence.compute import convergence
    from epitwin.compare.extinction.compute import extinction
    from epitwin.compare.validation.compute import validate
    from epitwin.engines import simulate
    from epitwin.inference.fit.compute import fit
    from epitwin.inference.likelihood.compute import log_likelihood
    from epitwin.model.handle import Model, load
    from epitwin.model.language.loading import catalog
    from epitwin.ode.analysis.compute import analyze
    from epitwin.ode.solver import solve
    from epitwin.scenarios.risk.compute import risk
    from epitwin.scenarios.sweep.compute import sweep

__version__ = "0.2.0"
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
    "log_likelihood",
    "risk",
    "simulate",
    "solve",
    "sweep",
    "validate",
]

# Each name is imported on first use, so that `epitwin --help` waits for neither numba nor Mesa.
_HOMES = {
    "AgentModel": "abm.agents.world",
    "Model": "model.handle",
    "ModelError": "base.errors",
    "ModelWarning": "base.errors",
    "analyze": "ode.analysis.compute",
    "catalog": "model.language.loading",
    "convergence": "compare.convergence.compute",
    "extinction": "compare.extinction.compute",
    "fit": "inference.fit.compute",
    "kernel_source": "abm.gillespie.engine",
    "load": "model.handle",
    "log_likelihood": "inference.likelihood.compute",
    "risk": "scenarios.risk.compute",
    "simulate": "engines",
    "solve": "ode.solver",
    "sweep": "scenarios.sweep.compute",
    "validate": "compare.validation.compute",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epitwin' has no attribute '{name}'")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
