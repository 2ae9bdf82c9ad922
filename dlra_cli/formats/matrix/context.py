"""What the flows of one step share, and the account that they keep of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dlra_cli.flux.split import Split
from dlra_cli.formats.matrix.exact import ExactSolver
from dlra_cli.formats.matrix.rank_policy import RankPolicy
from dlra_cli.formats.matrix.rates import FlowRates

_PLACES_IN_A_STEP = 64
"""Two steps of one length draw alike only if they start within this share of it."""


@dataclass
class StepContext:
    """It lasts for one call of an integrator's step, from t to t + h."""

    t: float
    h: float
    ranks: RankPolicy
    is_hermitian: bool
    exact: ExactSolver
    parts: Callable[[], Split]
    """Gives the flux with its stiff terms apart, whatever the substep solver."""
    seed: tuple[int, ...]
    rates: FlowRates | None = None
    """If given, each flow takes as many steps of rk4 as these need."""

    evaluations: int = 0
    lost: float = 0.0
    """To the cap on the rank."""
    error: float = 0.0
    """The largest of any of those steps."""
    has_asked_for_duals: bool = False

    @cached_property
    def rng(self) -> np.random.Generator:
        """t and h name the step, so that no count of draws has to be stored.

        They are rounded, since the last step of a run that is later carried on differs from a
        regular one in its last bits.
        """
        position = round(_PLACES_IN_A_STEP * (self.t - self.ranks.schedule.t_start) / self.h)
        length = int(np.float32(self.h).view(np.uint32))
        return np.random.default_rng([*self.seed, position, length])
