"""The size of the next step, for any integrator. A ratio is an error over its tolerance."""

from dataclasses import dataclass
from math import isfinite
from typing import Any

_AIM = 0.6
_MOST_GROWTH, _MOST_SHRINKAGE = 6.0, 0.1
_RECURRING = 8  # steps between rejections
_WARY_STEPS, _WARY_GROWTH = 20, 1.02


@dataclass
class Controller:
    last_ratio: float = 1.0
    last_rejection: int = -1
    wary_until: int = 0

    def after_rejection(self, state: Any, h: float, ratio: float, order: float) -> float:
        if 0 < state.steps - self.last_rejection <= _RECURRING < state.steps:
            self.wary_until = state.steps + _WARY_STEPS
        self.last_rejection = state.steps
        return h * (
            max((_AIM / ratio) ** (1 / order), _MOST_SHRINKAGE) if isfinite(ratio) else 0.25
        )

    def after_acceptance(self, state: Any, h: float, ratio: float, order: float) -> float:
        ratio, last_ratio = max(ratio, 1e-12), self.last_ratio
        self.last_ratio = ratio
        factor, most = (_AIM / ratio) ** (1 / order), _MOST_GROWTH
        growth = h / state.last_step
        trend = growth * (last_ratio / ratio) ** (1 / order)
        if state.steps < self.wary_until and ratio > 1e-3:
            factor = factor**0.7 * (max(last_ratio, 1e-4) / _AIM) ** (0.4 / order)
            most = _WARY_GROWTH
        elif growth > 1.05 and trend > 1.1:
            factor *= min(trend, 1.5) ** 0.8
        elif ratio > 0.1:
            factor = factor**0.7 * (max(last_ratio, 0.1) / _AIM) ** (0.4 / order)
        return h * min(factor, 1.0 if self.last_rejection == state.steps else most)
