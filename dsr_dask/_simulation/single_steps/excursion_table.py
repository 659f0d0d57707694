"""The layout of the optimizer's tally: sums over excursions, by declined resets and by ending.

``table[bin, ending, column]``. Up to 63 declined resets, each number has a bin of its own.
Beyond that there are 32 bins to an octave.
"""

BINS_PER_OCTAVE = 32
BINS = 34 * BINS_PER_OCTAVE
# An excursion from a start that is not the reset site has OPENING added to its ending.
ENDS_IN_HIT, ENDS_IN_RESET, OPENING = 0, 1, 2
# From COSTS on, each quantity but the time has two columns: its sum and the sum of its square.
COUNT, DECLINED, LENGTH, LENGTH_SQUARED, LENGTH_TIMES_COST, COSTS = range(6)
# The last column is the part of LENGTH that the resets took.
DELAY = -1


def table_shape(betas: int, openings: bool) -> tuple[int, int, int]:
    """Return the shape of a table for so many betas, with or without the endings of openings."""
    return BINS, 2 + OPENING if openings else 2, COSTS + 2 * (betas + 1) + 1
