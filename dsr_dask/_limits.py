"""Bounds on input, checked before anything is allocated."""

MAX_N_R = 10_000
# For the built-in rules that count runs of jumps or read the position.
MAX_RUN = 1_000
MAX_SITE = 1_000_000
MAX_CELLS = 10_000_000
MAX_BETAS = 64
MAX_COUNT = 10**18
MAX_DELAY = 1e12
# For calls that return one value per trajectory, time step or site.
MAX_ARRAY_VALUES = 200_000_000
# The solver's time grows as the cube of this. The dynamic protocol has 2 N_r + 1 states.
MAX_SOLVER_STATES = 201
MAX_LEDGER_BYTES = 5 * 2**30
# The edges of a network, counting each direction.
MAX_EDGES = 20_000_000
# The states of a rule. Twice this still fits 15 bits.
MAX_RULE_STATES = 16_383
