"""What the flows of one step share, and the account that they keep of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dlra_cli.flux.split import Split
from dlra_cli.formats.matrix.exact import ExactSolver
from dlra_cli.formats.matrix.rank_policy import RankPolicy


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

    evaluations: int = 0
    lost: float = 0.0
    """To the cap on the rank."""

    @cached_property
    def rng(self) -> np.random.Generator:
        """The bits of t and h name the step, so that no count of draws has to be stored."""
        step = np.array([self.t, self.h], float).view(np.uint64).tolist()
        return np.random.default_rng([*self.seed, *step])
