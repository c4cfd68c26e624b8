"""Placeholder"""

import threading

LSODA_LOCK = threading.RLock()
