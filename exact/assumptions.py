"""What the branching process and the master equation both assume of a model."""

from epitwin.base.errors import Unavailable
from epitwin.model.system import System


def require_autonomous(system: System, method: str) -> None:
    """Refuse a system whose rules change with time. `method` is the subject of the message."""
    if not system.autonomous:
        broken = "has events" if system.events else "has rates that depend on t"
        raise Unavailable(f"{method} assumes constant rules, but this model {broken}")
