"""The array that the lanes' driver shares with the generated code.

It has a column for each lane, and a row for each thing that is known of a lane's run.
"""

from epitwin.abm.gillespie.randomness import STREAM_WORDS

LANES = 64  # one for each bit of the word that says which lanes have halted

CLOCK = 0  # the run's time
STOP = 1  # the time of its next output or timed event
SIGNATURE = 2  # the signature that the driver last acted on
SEEN = 3  # the signature after the last step
WINDOW = 4  # the width of the next window of time, where a step thins
FAULT = 5  # 1 if the last step met a bad rate, and otherwise 0
STEPS = 6  # how many steps it has made
PEAK = 7  # the most infected at one time so far
STREAM = 8  # the first of the random generator's words
STATE = STREAM + STREAM_WORDS  # the first variable. After them all come their previous values.
