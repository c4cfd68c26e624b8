"""What the branching process and the master equation both assume of a model."""

from epitwin.base.errors import Unavailable
from epitwin.model.system import System


def require_autonomous(system: System, method: str) -> None:
    """Refuse a system whose rules change with time. `method` is the subject of the message."""
    if not system.autonomous:
        broken = "has events" if system.events else "has rates that depend on t"
        raise Unavailable(f"{method} assumes constant rules, but this model {broken}")


def require_counts_alone(system: System) -> None:
    if system.agent_features:
        features = " or ".join(system.agent_features)
        raise Unavailable(f"the master equation cannot represent {features}")
    if system.continuous:
        raise Unavailable("the master equation cannot represent a continuous quantity")


def require_exact_stages(stages: System) -> None:
    if stages.approximations:
        raise Unavailable("the master equation needs stays that are gamma with a whole shape")
