"""The master equation where the rules change: rates that depend on t, and timed events.

Only the states that have a chance worth keeping are followed, as in the finite state projection of
Munsky and Khammash. A state is a row of counts, one for each compartment. It ends with one more
column, `HAD`, which is 1 if the run has had the infection.

`chance.py` is the way in.
"""
