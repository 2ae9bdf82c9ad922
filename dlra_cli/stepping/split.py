"""A flux, divided as a method needs it."""

from collections.abc import Callable
from typing import NamedTuple, Self

from dlra_cli.flux.implicit import StiffTerm, split_stiff
from dlra_cli.flux.source import Outer
from dlra_cli.flux.stencil import fused
from dlra_cli.flux.term import Sum, Term, unscaled

_ZERO = Sum([])


class Split(NamedTuple):
    """`whole` is the sum of `explicit`, `linear` and `sources`. `stiff` is `linear`, to solve."""

    whole: Term
    explicit: Term
    stiff: list[StiffTerm]
    linear: Term = _ZERO
    sources: Term = _ZERO

    @classmethod
    def of(cls, flux: Term, shape: tuple[int, int], implicit: bool, sources_apart: bool) -> Self:
        whole = fused(flux, shape)
        stiff, rest = split_stiff(flux)
        if not (implicit and stiff):
            return cls(whole, whole, [])
        others = rest.parts()
        sources = [p for p in others if sources_apart and isinstance(unscaled(p)[1], Outer)]
        explicit = fused(Sum(part for part in others if part not in sources), shape)
        linear = Sum(part for part in flux.parts() if part not in others)
        return cls(whole, explicit, stiff, linear, Sum(sources))

    def during(self, t: float, h: float) -> Self:
        """`whole` tied to one step. Each flow ties `explicit` to its own part of the step."""
        whole = self.whole.during(t, h)
        return self if whole is self.whole else self._replace(whole=whole)

    def within(self, accuracy: Callable[[], float]) -> Self:
        if not (self.whole.is_sampled and (value := accuracy())):
            return self
        return self._replace(whole=self.whole.within(value), explicit=self.explicit.within(value))
