"""The size of the next step, for any integrator. A ratio is an error over its tolerance."""

from math import isfinite

from dlra_cli.stepping.state import State

_AIM = 0.6
_MOST_GROWTH, _MOST_SHRINKAGE = 6.0, 0.1
_RECURRING = 8  # steps between rejections
_WARY_STEPS, _WARY_GROWTH = 20, 1.02


def after_rejection(state: State, h: float, ratio: float, order: float) -> float:
    state.rejected += 1
    if 0 < state.steps - state.last_rejection <= _RECURRING < state.steps:
        state.wary_until = state.steps + _WARY_STEPS
    state.last_rejection = state.steps
    return h * (max((_AIM / ratio) ** (1 / order), _MOST_SHRINKAGE) if isfinite(ratio) else 0.25)


def after_acceptance(state: State, h: float, ratio: float, order: float) -> float:
    """Called before the state takes the step."""
    ratio, last_ratio = max(ratio, 1e-12), state.last_ratio
    state.last_ratio = ratio
    factor, most = (_AIM / ratio) ** (1 / order), _MOST_GROWTH
    growth = h / state.last_step
    trend = growth * (last_ratio / ratio) ** (1 / order)
    # Rejections recur where stability limits the step. There the error is tiny until the limit is
    # passed, so it is approached slowly, and by a PI rule, which does not oscillate around it.
    if state.steps < state.wary_until and ratio > 1e-3:
        factor = factor**0.7 * (max(last_ratio, 1e-4) / _AIM) ** (0.4 / order)
        most = _WARY_GROWTH
    elif growth > 1.05 and trend > 1.1:  # a transient is dying away, faster than the step follows
        factor *= min(trend, 1.5) ** 0.8
    elif ratio > 0.1:
        factor = factor**0.7 * (max(last_ratio, 0.1) / _AIM) ** (0.4 / order)
    return h * min(factor, 1.0 if state.last_rejection == state.steps else most)
