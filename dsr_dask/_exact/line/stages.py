"""The length of the stages in which long kernels work, so that they can be halted in between."""

_PRODUCTS_PER_STAGE, _LONGEST_STAGE = 10**8, 1024


def steps_per_stage(products_per_step: int) -> int:
    """Return how many steps, each of so many multiplications, take a fraction of a second."""
    return min(1 + _PRODUCTS_PER_STAGE // products_per_step, _LONGEST_STAGE)
