"""What the equivalence tests of `convergence` and `validate` share."""

# The verdicts on a gap.
AGREES = "agrees"
DIFFERS = "differs"
INCONCLUSIVE = "inconclusive"

FEWEST_RUNS = 5  # fewer cannot show their own spread well enough to support a verdict
RULE_OF_THREE = 3  # what none of n tries shows has a chance below 3 / n, with 95% confidence
