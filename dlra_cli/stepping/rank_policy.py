"""How a run chooses its rank."""

from dataclasses import dataclass

from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.truncation import leading, rank_within, svd

_WELL_ABOVE = 10.0


@dataclass
class RankPolicy:
    """A fixed rank, or with `tol` the least rank up to `limit` that meets it.

    `tol` is a budget per unit of time. One per step would make results worse as h shrinks.
    """

    limit: int
    tol: float | None = None
    was_capped: bool = False

    def truncate(self, Y: LowRank, h: float, neglected: float) -> LowRank:
        core_svd = svd(Y.G)
        rank = len(core_svd[1])
        if self.tol is not None and neglected <= _WELL_ABOVE * self.tol * h:
            rank = max(1, rank_within(core_svd[1], self.tol * h))
        if self.tol is not None and rank > self.limit:
            self.was_capped = True
        return leading(Y, core_svd, min(rank, self.limit))

    def was_too_small(self, before: int, after: int) -> bool:
        """Whether a step kept every new direction, so that it may have needed more."""
        return self.tol is not None and after > before and after >= min(2 * before, self.limit)
