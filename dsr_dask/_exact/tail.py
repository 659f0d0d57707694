"""The half-line on the left, where every site looks the same, solved without a cut-off."""

import numpy as np

from dsr_dask._exact.jets import multiply, repeat
from dsr_dask._exact.jumps import Jumps
from dsr_dask._halt import halt_if_asked

# Distances past 2^1100 are past the float range.
_MAX_DOUBLINGS = 1100


def climb_from_tail(jumps: Jumps, drift: float) -> np.ndarray:
    """[G | f]: from a site, get one to the right (by memory), or be reset first.

    Logarithmic reduction (Latouche and Ramaswami, 1993): each pass doubles the stride of a
    walker that is watched only at every stride-th site.
    """
    size = jumps.left.shape[-1]
    up, down, reset = slice(size), slice(size, 2 * size), slice(2 * size, None)
    ending = np.r_[:size, 2 * size]
    stride = np.concatenate([jumps.right, jumps.left, jumps.reset_left + jumps.reset_right], -1)
    reset_shift = (jumps.reset_right - jumps.reset_left)[:, :1]
    climb, descent = stride[..., ending], stride[..., down]
    active = np.arange(len(climb))
    for doubling in range(1, _MAX_DOUBLINGS):
        halt_if_asked()
        going = (np.nan_to_num(descent[:, 0]) > 0).any(axis=(1, 2))
        if not going.any():
            return climb
        active, stride, descent, reset_shift = (
            array[going] for array in (active, stride, descent, reset_shift)
        )
        after_up, after_down = (
            multiply(stride[..., up], stride),
            multiply(stride[..., down], stride),
        )
        loop = after_up[..., down] + after_down[..., up]
        resets = stride[..., reset] + after_up[..., reset] + after_down[..., reset]
        reset_chance = stride[:, :1, :, reset]
        shifts = np.zeros_like(resets)
        shifts[:, :1] = 0.5 * (
            reset_shift
            + multiply(stride[:, :1, :, up], reset_shift + reset_chance)
            + multiply(stride[:, :1, :, down], reset_shift - reset_chance)
        )
        then = np.concatenate([after_up[..., up], after_down[..., down], resets, shifts], -1)
        doubled = repeat(loop, then, exits=then[:, 0, :, :-1].sum(-1))
        stride, reset_shift = doubled[..., :-1], doubled[:, :1, :, -1:]
        mean_time = stride[:, 1].sum(-1)
        _restore_drift(stride, np.ldexp(drift * mean_time, -doubling) - reset_shift[:, 0, :, 0])
        deeper = multiply(descent, stride)
        climb[active] += deeper[..., ending]
        descent = deeper[..., down]
    climb[active] = np.nan
    return climb


def _restore_drift(stride: np.ndarray, excess: np.ndarray) -> None:
    """Make P(up) - P(down) equal ``excess``, its value by Wald's identity.

    Rounding tilts a nearly fair walk by 1e-16, and each doubling would double the tilt.
    """
    size = stride.shape[2]
    blocks = stride[..., :size], stride[..., size : 2 * size]
    up, down = (block[:, 0].sum(-1) for block in blocks)
    nearly_fair = (np.minimum(up, down) > 0.1) & np.isfinite(excess)
    for block, chance, sign in zip(blocks, (up, down), (1, -1), strict=True):
        factor = np.where(nearly_fair, (up + down + sign * excess) / (2 * chance), 1)
        block *= factor[:, None, :, None]
