"""What an additive Runge–Kutta method asks of a format, so that it is written once for all."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from dlra_cli.stepping.stepper import Reached, Step, Trial
from dlra_cli.stepping.traits import Traits

Vector = TypeVar("Vector")


class Stages(Protocol[Vector, Reached]):
    """One step of length h from Y₀ at t₀, for Y' = S(t, Y) + N(t, Y).

    S is treated implicitly, and N explicitly. Stages and slopes are vectors that mean something
    only to these methods, and only during this step. No method modifies its arguments.
    """

    t0: float
    h: float

    start: Vector
    """Y₀."""

    def explicit_at_start(self) -> Vector:
        """h N(t₀, Y₀)."""

    def explicit(self, t: float, Y: Vector) -> Vector:
        """h N(t, Y)."""

    def solve(self, t: float, gamma: float, known: Vector, first: float) -> Vector:
        """Y such that Y − γ h S(t, Y) = known + first · h S(t₀, Y₀)."""

    def sum(self, terms: Iterable[tuple[float, Vector]]) -> Vector:
        """Σ weight · vector."""

    def norm(self, Y: Vector) -> float: ...

    def finish(self, Y: Vector) -> Step[Reached]:
        """Y as the format stores a solution, truncated if it truncates."""


@dataclass(frozen=True, kw_only=True)
class Additive(Traits):
    """A method that works through `Stages`, and so on every format. It estimates its own error."""

    trial: Callable[[Stages[Any, Any]], Trial[Any]]
    stable_step: float
    """The h × rate up to which its explicit part is stable on waves, less a tenth."""
    needs_factors = False
