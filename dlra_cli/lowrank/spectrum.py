"""A factored matrix, ready to be cut to any rank."""

import numpy as np

from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import adjoint, times
from dlra_cli.lowrank.truncation import leading, svd


class Spectrum:
    """The singular `values` of a Y with orthonormal bases. A Hermitian Y keeps its one basis."""

    def __init__(self, Y: LowRank, is_hermitian: bool) -> None:
        self._Y, self._is_hermitian = Y, is_hermitian
        if is_hermitian and np.isfinite(Y.G).all():
            eigenvalues, vectors = np.linalg.eigh((Y.G + adjoint(Y.G)) / 2)
            order = np.argsort(-abs(eigenvalues), kind="stable")
            self._core = vectors[:, order], eigenvalues[order], vectors
        else:
            self._core = svd(Y.G)
        self.values = abs(self._core[1])

    def leading(self, rank: int) -> LowRank:
        if not self._is_hermitian:
            return leading(self._Y, self._core, rank)
        U = times(self._Y.U, self._core[0][:, :rank])
        return LowRank(U, np.diag(self._core[1][:rank]), U)
