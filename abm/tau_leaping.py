"""The tau-leaping engine: the sparse Gillespie kernel, allowed to leap (`gillespie/leaps.py`)."""

from epitwin.abm.gillespie import sparse
from epitwin.abm.gillespie.engine import follow
from epitwin.abm.gillespie.program import Program
from epitwin.abm.task import Batch, Task
from epitwin.base.progress import Tick


def run(task: Task, first: int, count: int, tick: Tick) -> Batch:
    batch = Batch.empty(task, count)
    statuses = sparse.run(task, Program.of(task.system), first, batch, leaping=True)
    follow(task.system, statuses, tick)
    return batch.finish(task)
