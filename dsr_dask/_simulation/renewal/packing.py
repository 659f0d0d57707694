"""How the kernels pack a leap's outcome and a walker's place into one integer each.

    outcome (32 bits):  | shift, signed: 8 | ending: 16 | steps: 8 |
    place (64 bits):    | site, signed: 48 | ending: 16 |

So an outcome without its steps is a place, seen from the start of the leap.
"""

from dsr_dask._compile.jit import helper

STEP_BITS, ENDING_BITS, SITE_BITS = 8, 16, 48
STEPS_MASK = (1 << STEP_BITS) - 1
ENDING_MASK = (1 << ENDING_BITS) - 1
SITE_MASK = (1 << SITE_BITS) - 1
# How a leap ends. ALIVE + m means that it goes on, in the rule's state m.
RESET, HIT, OFF, ALIVE = 0, 1, 2, 1 << (ENDING_BITS - 1)
# The search ends, as at a hit, but on an absorbing wall.
MISS_BIT = 2
MISS = HIT + (1 << MISS_BIT)
MEMORY_MASK = ALIVE - 1
# An entry in the directory of alias tables: | start in the arena | log2 of the columns: 6 |
COLUMN_BITS = 6
COLUMNS_MASK = (1 << COLUMN_BITS) - 1


@helper
def outcome(steps: int, shift: int, ending: int) -> int:
    """Pack the outcome of a leap into one integer."""
    return (((shift << ENDING_BITS) + ending) << STEP_BITS) + steps
