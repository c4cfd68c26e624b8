"""What sets the length of a leap. It stands apart, so that a cost is known without numba."""

EPSILON = 0.03  # the relative change in a rate that a leap may make
SHARE_OF_TIME_SCALE = 0.4  # the longest leap, over the quickest time scale of the counts
WORTHWHILE = 10  # firings in a leap
