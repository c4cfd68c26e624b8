"""The arrays that the lanes' driver shares with the generated code.

Each has a column for each lane. One has these rows, for what is known of a lane's run. Two more
have a row for each variable: they hold the state now, and the state before the last step.
"""

from epitwin.abm.streams import STREAM_WORDS

LANES = 64  # one for each bit of the word that says which lanes have halted

CLOCK = 0  # the run's time
STOP = 1  # the time of its next output or timed event
SIGNATURE = 2  # the signature that the driver last acted on
SEEN = 3  # the signature after the last step; nan if that met a bad rate
WINDOW = 4  # the width of the next window of time, where a step thins
STEPS = 5  # how many steps it has made, less the driver's count of sweeps
LIMIT = 6  # a move after this time is taken back: at a timed event, or at the run's end
LEVEL = 7  # the reading of the last gauge at which the run is to stop
REACHED = 8  # 1 if the last step found that reading, and otherwise 0
WORD = 9  # not by lane, but room for a batch of random words, for a lane that runs alone
WAIT = 10  # and for the exponential draws that are made of them
STREAM = 11  # the first of the random generator's words
READINGS = STREAM + STREAM_WORDS  # the first of the gauges' readings
