"""Where a formula may change abruptly in time, however briefly.

A scan misses the pulse 3.001 < t < 3.002, but not the change of sign in t − 3.001.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from dlra_cli.pde.formula.expression import Expr
from dlra_cli.pde.values.evaluation import Evaluation

_MOST_SWITCHES = 64
"""Bounds the work of the time loop, which scans each of them."""


def switches(g: Expr) -> list[Callable[[float], complex]]:
    crossings = dict.fromkeys(h for h in _crossings(g) if h.uses == {"t"} and not h.lines)
    return [partial(_is_positive, h) for h in list(crossings)[:_MOST_SWITCHES]]


def _crossings(g: Expr, is_in_exponent: bool = False) -> Iterator[Expr]:
    """What is zero at the edge of a comparison, or at the centre of a pulse; inner ones first."""
    if "t" not in g.uses:
        return
    for arg in g.args:
        yield from _crossings(arg, is_in_exponent or g.op == "exp")
    if g.op == "compare":
        yield from (first - second for first, second in pairwise(g.args))
    elif g.op in ("abs", "sign", "cosh", "tanh") or (g.op == "**" and is_in_exponent):
        yield g.args[0]


def _is_positive(g: Expr, t: float) -> float:
    return float(np.real(Evaluation(t).value(g)) > 0)
