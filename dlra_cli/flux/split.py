"""A flux, divided into the part that a method treats implicitly and the rest."""

from typing import NamedTuple, Self

from dlra_cli.flux.implicit import StiffTerm, is_stiff, split_stiff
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
        """With `sources_apart`, sources are kept for the implicit part, if there is one.

        Boundary values are sources that nearly cancel a stiff term. Each is huge alone, and a
        method that treats one implicitly and the other explicitly needs very short steps.
        """
        whole, (stiff, _) = fused(flux, shape), split_stiff(flux)
        if not (implicit and stiff):
            return cls(whole, whole, [])
        linear, sources, others = [], [], []
        for part in flux.parts():
            if is_stiff(part):
                linear.append(part)
            elif sources_apart and isinstance(unscaled(part)[1], Outer):
                sources.append(part)
            else:
                others.append(part)
        return cls(whole, fused(Sum(others), shape), stiff, Sum(linear), Sum(sources))

    def during(self, t: float, h: float) -> Self:
        """`whole` tied to one step. Each flow ties `explicit` to its own part of the step."""
        return self._replace(whole=self.whole.during(t, h))

    def within(self, accuracy: float) -> Self:
        """With sampled terms that err by at most `accuracy`."""
        whole, explicit = self.whole.within(accuracy), self.explicit.within(accuracy)
        return self._replace(whole=whole, explicit=explicit)
