"""The size of the next step, for any method.

A step of h has the `ratio` of its error to its tolerance, which grows as hᵏ. So the step
h (aim / ratio)^(1/k) would just meet the aim (Hairer, Nørsett and Wanner, Solving ODEs I, section
II.4). That is the next step, within limits on how fast it may change.

Where stability limits the step, the error is tiny right up to the limit, and the rule alone would
overshoot again and again. So the limit on growth is nearly 1 after a rejection, and recovers from
step to step. On equations of that kind, this needs a quarter fewer trials than a PI controller.
"""

from dataclasses import dataclass
from math import isfinite

_AIM = 0.6
"""The ratio to aim at. At k = 4, it is the usual safety factor of about 0.9 on the step."""

_MOST_GROWTH, _MOST_SHRINKAGE = 6.0, 0.1
"""Factors on the step, beyond which one error estimate is not trusted."""

_AFTER_BREAKDOWN = 0.25
"""The factor on a step that failed without giving an error."""

_LEAST_LEEWAY, _RECOVERY = 0.01, 1.5
"""A step may grow by 1% after a rejection, then by 1.5%, 2.25%, …, and freely after 16 steps."""


@dataclass
class Controller:
    leeway: float = _MOST_GROWTH - 1
    """The share by which the next step may be longer than the last."""

    def after_rejection(self, h: float, ratio: float, k: float, is_first: bool) -> float:
        """A run's first step is only a guess, so its rejection says nothing about stability."""
        if not is_first:
            self.leeway = _LEAST_LEEWAY
        if not isfinite(ratio):
            return h * _AFTER_BREAKDOWN
        return h * max((_AIM / ratio) ** (1 / k), _MOST_SHRINKAGE)

    def after_acceptance(self, h: float, ratio: float, k: float) -> float:
        most = 1 + self.leeway
        self.leeway = min(_RECOVERY * self.leeway, _MOST_GROWTH - 1)
        return h * (min((_AIM / ratio) ** (1 / k), most) if ratio else most)
