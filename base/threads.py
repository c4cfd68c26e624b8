"""Locks around libraries that keep their state in globals."""

import os
import threading

# Before SciPy 1.17, LSODA and odeint share one Fortran state. Hold this from making a solver
# until its last step, and do not start one solver from inside another's right-hand side.
LSODA_LOCK = threading.RLock()

if hasattr(os, "register_at_fork"):  # a forked worker must not inherit it from another thread
    os.register_at_fork(
        before=LSODA_LOCK.acquire,
        after_in_parent=LSODA_LOCK.release,
        after_in_child=LSODA_LOCK.release,
    )
