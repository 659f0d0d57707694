"""Long kernels work in stages, between which they can be halted."""

_PRODUCTS_PER_STAGE, _LONGEST_STAGE = 10**8, 1024


def steps_per_stage(products_per_step: int) -> int:
    return min(1 + _PRODUCTS_PER_STAGE // products_per_step, _LONGEST_STAGE)
