"""The types of the keywords of a function that takes the walker or any other process.

A keyword that several processes share has its widest type here. Their rows are in `_model`.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypedDict

from dsr_dask._model.parameters import (
    Exponents,
    Integers,
    Motion,
    Pricing,
    Rate,
    Reals,
    Sites,
    TradeOff,
    WalkerKeywords,
)
from dsr_dask._model.processes.own_step import Process


class _AnySearch(TypedDict, total=False):
    N_r: Reals
    x_T: Sites
    y_T: Integers
    z_T: Integers
    x_0: Sites
    reset_time: Reals
    return_time: Reals
    d: Integers
    lower: float | Iterable[float | None] | None
    upper: float | Iterable[float | None] | None
    boundary: str | Iterable[str]
    persistence: Reals
    network: Any
    weight: str | None
    x_r: Sites
    process: str | Process | Callable[..., Any] | None
    parameters: Mapping[str, Reals] | None
    diffusion: Reals | None
    drift: Reals | None
    radius: Reals | None
    force: Callable[..., float] | None
    dt: Reals | None


class AnyModel(WalkerKeywords, Rate, _AnySearch, Motion, Exponents, Pricing, total=False):
    """The model's keywords in `sweep`, `sample` and `solve`."""

    period: float | Iterable[float | None] | None
    waiting_time: Any


class AnyOptimumModel(WalkerKeywords, _AnySearch, Motion, Exponents, Pricing, TradeOff):
    """The model's keywords in `optimize`."""
