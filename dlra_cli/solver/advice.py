"""What to tell a user whose run is unstable."""

from contextlib import suppress
from typing import Any

import numpy as np

from dlra_cli.flux.implicit import stiffness
from dlra_cli.flux.linear import Linear
from dlra_cli.flux.term import Term, unscaled, value_at
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import frobenius
from dlra_cli.stepping.flows import Flows
from dlra_cli.stepping.stepper import Stepper

_NAMES = {"Function": "the plain function", "Quadratic": "the quadratic term X Q X"}


def explicit_limit(stepper: Stepper, t: float, h: float, margin: float) -> str:
    """A remedy, if h times the rate of the terms marked stiff passes `margin` in explicit steps."""
    rate = 0.0 if stepper.is_implicit else stiffness(stepper.flux, t)
    if rate * h <= margin:
        return ""
    other = "substep: imex" if "imex" in stepper.integrator.substeps else "ark4"
    return f"explicit steps need dt well below {2 / rate:.2g} here, so lower it or use {other}"


def likely_cause(stepper: Stepper, t: float, h: float, Y: LowRank) -> str:
    """Why steps of h blew up, judged at the last solution that was sound."""
    if stepper.ranks.schedule.rtol:
        return "check that the true solution stays finite, and lower rtol"
    parts = stepper.flux.during(t, h).parts()
    rates = [_unmarked_rate(part, t, Y) for part in parts]
    worst = int(np.argmax(rates))
    # Far past the stiff terms' limit, even the first step is unsound, and inflates the other rates.
    margin = 1 if rates[worst] < stiffness(stepper.flux, t) else 10
    if remedy := explicit_limit(stepper, t, h, margin):
        return remedy
    if rates[worst] * h > 1:
        term = unscaled(parts[worst])[1]
        kind = type(term).__name__
        name = _NAMES.get(kind, f"term {worst + 1} of the flux ({kind})")
        other = "use rtol, which chooses the step"
        if isinstance(term, Linear):
            other = "mark it stiff and use ark4 or substep: imex"
        return (
            f"{name} is treated explicitly and needs dt well below {2 / rates[worst]:.2g}, so "
            f"lower it or {other}"
        )
    if stiffness(stepper.flux, t) * h > 1 and _flows_backward(stepper, t, h, Y):
        return (
            "this method's backward core flow is unstable on stiff terms, so try ark4 or bug, or "
            "else a smaller dt"
        )
    return "try a smaller dt, or rtol, and check that the true solution stays finite"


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


def _flows_backward(stepper: Stepper, t: float, h: float, Y: LowRank) -> bool:
    """Found by trying a step, so that it holds for users' own methods too."""
    seen = []

    class Watched(Flows):
        def core(self, *arguments: Any, backward: bool = False) -> Any:
            seen.append(backward)
            return arguments[3]

    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        flows = Watched(stepper.split.during(t, h), stepper.solver, stepper.ranks)
        stepper.integrator.step(flows, t, h, Y)
    return any(seen)
