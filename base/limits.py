"""Limits on input and work, set well above real use. docs/limits.md lists them."""

# Files
MODEL_FILE_BYTES = 2_000_000
SBML_FILE_BYTES = 10_000_000
TABLE_FILE_BYTES = 50_000_000
EXTENDS_CHAIN = 20  # files, each extending the next

# A table of observations
LINE_LIST_PERIODS = 100_000  # into which its cases are counted
CENSORED_COUNTS = 1_000  # that one cell such as 1-4 may stand for

# A model
EXPRESSION_CHARACTERS = 100_000
EXPRESSION_DEPTH = 60
COMPARTMENTS = 20_000  # with strata and stages
AXES = 4  # of an array, and so the strata of one compartment
TRANSITIONS = 100_000
OPERATIONS = 2_000_000  # in all rates
ARRAY_ELEMENTS = 25_000_000
TRIGGERS = 50  # events with `when`

# One run
SCHEDULED_EVENTS = 1_000_000
EVENT_CASCADE = 1_000  # events that trigger each other at one time
COUNT = 1e15  # floats count exactly up to 9e15
AGENTS = 5_000_000
GILLESPIE_EVENTS = 1e11  # transitions fired
AGENT_EVENTS = 1e9
RUN_VALUES = 10_000_000

# One question
OUTPUT_VALUES = 250_000_000
SWEEP_POINTS = 100_000
RUNS = 1_000_000_000
ANALYSED_COMPARTMENTS = 2_500  # for R0, equilibria and branching
MASTER_STATES = 6_000_000
