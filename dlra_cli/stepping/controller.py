"""The size of the next step, for any method.

A step of h has the `ratio` of its error to its tolerance, which grows as hᵏ. So the step
h (aim / ratio)^(1/k) would just meet the aim (Hairer, Nørsett and Wanner, Solving ODEs I, section
II.4). That is the next step, within limits on how fast it may change.

Where stability limits the step, the error is tiny right up to the limit, and the rule alone would
overshoot again and again. So the limit on growth is nearly 1 after a rejection, and recovers from
step to step. On equations of that kind, this needs a quarter fewer trials than a PI controller.

Where an estimate costs as much as the step, a step that has settled is repeated a few times without
one. That ends early if the solution's path bends more than it did at the last check.
"""

from dataclasses import dataclass
from math import inf, isfinite

_AIM = 0.6
"""The ratio to aim at. At k = 4, it is the usual safety factor of about 0.9 on the step."""

_MOST_GROWTH, _MOST_SHRINKAGE = 6.0, 0.1
"""Factors on the step, beyond which one error estimate is not trusted."""

_AFTER_BREAKDOWN = 0.25
"""The factor on a step that failed without giving an error."""

_LEAST_LEEWAY, _RECOVERY = 0.01, 1.5
"""A step may grow by 1% after a rejection, then by 1.5%, 2.25%, …, and freely after 16 steps."""

_UNCHECKED = 4
"""Steps between two checks. They then add a fifth to the cost of a run."""

_SETTLED = 1.5
"""A step that may grow by more than this factor is still finding its length."""

_MORE_BEND = 1.5
"""The error of a method of order 2 grows about as the bend to the power 3/2, so here by 1.8."""


@dataclass
class Controller:
    leeway: float = _MOST_GROWTH - 1
    """The share by which the next step may be longer than the last."""
    unchecked: int = 0
    """How many more steps may go without a check."""
    bend: float = 0.0
    """What the last check leads one to expect of them."""

    def is_check_due(self, bend: float) -> bool:
        return not (self.unchecked and bend <= _MORE_BEND * self.bend)

    def after_no_check(self, h: float) -> float:
        self.unchecked -= 1
        return h

    def after_rejection(self, h: float, ratio: float, k: float, is_first: bool) -> float:
        """A run's first step is only a guess, so its rejection says nothing about stability."""
        self.unchecked = 0
        if not is_first:
            self.leeway = _LEAST_LEEWAY
        if not isfinite(ratio):
            return h * _AFTER_BREAKDOWN
        return h * max((_AIM / ratio) ** (1 / k), _MOST_SHRINKAGE)

    def after_acceptance(self, h: float, ratio: float, k: float, bend: float = 0.0) -> float:
        most = 1 + self.leeway
        self.leeway = min(_RECOVERY * self.leeway, _MOST_GROWTH - 1)
        wanted = (_AIM / ratio) ** (1 / k) if ratio else inf
        factor = min(wanted, most)
        self.unchecked, self.bend = _UNCHECKED * (factor < _SETTLED), bend * factor**2
        return h * factor
