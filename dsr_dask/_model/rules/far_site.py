"""A stand-in for "every site far out on one side", to prove that a rule settles there.

Probing sample positions could miss a rule such as ``x == -5000``. A ``FarSite`` is instead a
polynomial in the distance. It answers comparisons as all large distances would, and notes how
large they must be. Any other use (``x % 2``, storing it in the memory) raises ``TypeError``.
"""

import math
import numbers
from dataclasses import dataclass
from functools import total_ordering
from itertools import zip_longest
from typing import Any, NoReturn


@dataclass
class Settling:
    """Notes the distance from which every comparison made so far has one answer."""

    distance: int = 0
    # Whether the rule asked for something else, such as digits, a hash or the type. It may have
    # caught the refusal and gone on, so its answers then prove nothing.
    probed: bool = False


@total_ordering
class FarSite:
    """Acts as a polynomial in a very large distance, with the constant coefficient first."""

    def __init__(self, coefficients: list[Any], settling: Settling) -> None:
        self._coefficients = coefficients
        self._settling = settling

    def _like(self, coefficients: list[Any]) -> "FarSite":
        return FarSite(coefficients, self._settling)

    def _terms(self, other: Any) -> list[Any]:
        if type(other) is FarSite:
            return other._coefficients
        return [other] if isinstance(other, numbers.Real) else self._refuse()

    def _sign(self) -> int:
        """Return the sign at large distances, and note from which distance on it holds."""
        terms = list(self._coefficients)
        while terms and terms[-1] == 0:
            terms.pop()
        if not terms:
            return 0
        degree = len(terms) - 1
        for power, term in enumerate(terms[:-1]):
            # Past this distance the leading term outweighs all the others together.
            bound = (degree * abs(term / terms[-1])) ** (1 / (degree - power))
            self._settling.distance = max(self._settling.distance, math.floor(bound + 1e-6) + 1)
        return 1 if terms[-1] > 0 else -1

    def __add__(self, other: Any) -> "FarSite":
        pairs = zip_longest(self._coefficients, self._terms(other), fillvalue=0)
        return self._like([a + b for a, b in pairs])

    def __mul__(self, other: Any) -> "FarSite":
        terms = self._terms(other)
        product = [0] * (len(self._coefficients) + len(terms) - 1)
        for i, a in enumerate(self._coefficients):
            for j, b in enumerate(terms):
                product[i + j] += a * b
        return self._like(product)

    __radd__ = __add__
    __rmul__ = __mul__

    def __pow__(self, exponent: Any) -> "FarSite":
        if not isinstance(exponent, int) or not 0 <= exponent <= 16:
            self._refuse()
        return math.prod([self] * exponent, start=self._like([1]))

    def __truediv__(self, other: Any) -> "FarSite":
        return self * (1 / other)

    def __neg__(self) -> "FarSite":
        return self * -1

    def __sub__(self, other: Any) -> "FarSite":
        return self + -other

    def __rsub__(self, other: Any) -> "FarSite":
        return -self + other

    def __abs__(self) -> "FarSite":
        return self * self._sign()

    def __bool__(self) -> bool:
        return self._sign() != 0

    def __eq__(self, other: Any) -> bool:
        return not self - other

    def __lt__(self, other: Any) -> bool:
        return (self - other)._sign() < 0

    def _refuse(self, *_: Any) -> NoReturn:
        self._settling.probed = True
        raise TypeError("not a polynomial in the position")

    __repr__ = __format__ = __hash__ = __index__ = __int__ = __float__ = __round__ = _refuse
    __mod__ = __floordiv__ = __divmod__ = __and__ = __or__ = __xor__ = __rshift__ = _refuse
    __rmod__ = __rfloordiv__ = __rtruediv__ = __rpow__ = __rand__ = __lshift__ = _refuse

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Note that the type was asked for, as ``isinstance`` does before it says no."""
        self._settling.probed = True
        return FarSite
