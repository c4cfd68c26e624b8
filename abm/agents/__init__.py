"""One Mesa agent for each individual, in continuous time.

To follow a run, start at `world.py`, the Mesa model that users hold. It hands its work to the
event loop in `simulation.py`, which asks `clocks.py` who moves next, and has the `Population`
in `individual.py` move them. On most networks it asks `appointments.py` instead.
"""
