"""Where a run stands."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import nan
from typing import NamedTuple, Self

import numpy as np

from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank

_STORED = "state:"


class Diverged(ArithmeticError):
    """The solution blew up, or the method broke down."""

    def __init__(self, t: float, cause: str, *, blew_up: bool = True) -> None:
        super().__init__(f"at t = {t:.6g}, {cause}")
        self.blew_up = blew_up


class Progress(NamedTuple):
    fraction: float
    t: float
    h: float
    rank: int


@dataclass
class State:
    """Everything that one step hands to the next, so that a stored copy gives the same numbers."""

    t: float
    Y: LowRank
    steps: int = 0
    rejected: int = 0
    seconds: float = 0.0
    last_step: float = nan

    next_step: float = 0.0
    """What the controller proposes, or 0 before the first step."""
    last_ratio: float = 1.0
    """The last accepted error, over its tolerance."""
    last_rejection: int = -1
    wary_until: int = 0
    """These two count accepted steps."""
    least_tolerance: float = 0.0
    least_until: float = 0.0
    """A solution that starts from zero gets at least that tolerance until this time."""
    crawling: int = 0
    """How many steps in a row were too short for the run ever to end."""

    lost: float = 0.0
    """What the limit on the rank has cost so far."""

    lowest_norm: float = 0.0
    """Since growth was last checked."""
    unexplained: float = 1.0
    """The factor by which the norm has grown where the equation does not account for it."""
    failed_checks: int = 0

    def arrays(self) -> dict[str, Array]:
        numbers = vars(self) | {"is_hermitian": self.Y.V is self.Y.U}
        del numbers["Y"]
        return {_STORED + name: np.array(v) for name, v in numbers.items()} | self.Y._asdict()

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        numbers = {
            name.removeprefix(_STORED): np.asarray(value).item()
            for name, value in arrays.items()
            if name.startswith(_STORED)
        }
        U, G, V = (np.ascontiguousarray(arrays[name]) for name in "UGV")
        Y = LowRank(U, G, U if numbers.pop("is_hermitian") else V)
        return cls(Y=Y, **numbers)
