"""What to tell a user whose run is unstable."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dlra_cli.flux.implicit import stiffness
from dlra_cli.flux.linear import Linear
from dlra_cli.flux.nonlinear import NonlinearStiff
from dlra_cli.flux.system import SystemFlux
from dlra_cli.flux.term import Term, unscaled, value_at
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.named import Matrices
from dlra_cli.lowrank.products import frobenius
from dlra_cli.stepping.stages import Additive
from dlra_cli.stepping.substeps import SUBSTEPS
from dlra_cli.stepping.traits import Traits

BEYOND_ANY_EXPLICIT = 3.0
"""h × rate. Euler is stable on the negative axis up to 2, and classical Runge–Kutta to 2.8."""

_IN_GENERAL = "try a smaller dt, or rtol, and check that the true solution stays finite"
_NAMES = {"Function": "the plain function", "Quadratic": "the quadratic term X Q X"}


@dataclass(frozen=True)
class Advice:
    """For one method on one flux."""

    flux: Term
    method: Traits
    substep: str

    def explicit_limit(self, t: float, h: float, margin: float) -> str:
        """A remedy, if steps are explicit and h times the stiff terms' rate passes `margin`."""
        solver = SUBSTEPS.get(self.substep)
        is_implicit = isinstance(self.method, Additive) or (solver and solver.is_implicit)
        rate = 0.0 if is_implicit else self._stiffness(t)
        if rate * h <= margin:
            return ""
        other = "substep: imex" if "imex" in self.method.substeps else "ark4"
        return f"explicit steps need dt well below {2 / rate:.2g} here, so lower it or use {other}"

    def _stiffness(self, t: float) -> float:
        if isinstance(self.flux, SystemFlux):
            return max(stiffness(equation.flux, t) for equation in self.flux.equations.values())
        return stiffness(self.flux, t)

    def likely_cause(
        self, t: float, h: float, Y: Matrices, flows_backward: Callable[[], bool]
    ) -> str:
        """Why steps of h blew up, judged at the last solution that was sound."""
        if not isinstance(Y, LowRank):
            return self.explicit_limit(t, h, 1) or _IN_GENERAL
        parts = self.flux.during(t, h).parts()
        rates = [_unmarked_rate(part, t, Y) for part in parts]
        worst = int(np.argmax(rates))
        # Far past the stiff terms' limit, even the first step is unsound, and inflates other rates.
        margin = 1 if rates[worst] < stiffness(self.flux, t) else 10
        if remedy := self.explicit_limit(t, h, margin):
            return remedy
        if rates[worst] * h > 1:
            term = unscaled(parts[worst])[1]
            kind = type(term).__name__
            name = _NAMES.get(kind, f"term {worst + 1} of the flux ({kind})")
            name = term.name if isinstance(term, NonlinearStiff) else name
            other = "use rtol, which chooses the step"
            if isinstance(term, Linear):
                other = "mark it stiff and use ark4 or substep: imex"
            return (
                f"{name} is treated explicitly and needs dt well below {2 / rates[worst]:.2g}, so "
                f"lower it or {other}"
            )
        if stiffness(self.flux, t) * h > 1 and flows_backward():
            return (
                "this method's backward core flow is unstable on stiff terms, so try ark4 or bug, "
                "or else a smaller dt"
            )
        return _IN_GENERAL


def _unmarked_rate(part: Term, t: float, Y: LowRank) -> float:
    """How fast a term that is not marked stiff can change Y: the norm of its derivative."""
    scalar, term = unscaled(part)
    if isinstance(term, Linear):
        bounds = [M.norm_bound for M in (term.A, term.B) if M]
        return 0.0 if term.stiff else abs(value_at(scalar, t)) * float(np.prod(bounds))
    (U, G, V), rate = Y, 0.0
    change, size = np.random.default_rng(0).standard_normal(G.shape), 1e-3 * frobenius(G)
    with np.errstate(all="ignore"), suppress(Exception):  # the points are not the solution's
        slope = part.core(t, U, G, V)
        for _ in range(6):
            change = (part.core(t, U, G + size * change / frobenius(change), V) - slope) / size
            rate = max(rate, frobenius(change))
    return rate
