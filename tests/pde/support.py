"""Building typed equations, and plain dense versions that share no code with the translator."""

import numpy as np

from dlra_cli import LowRank
from dlra_cli.pde.observables import observables
from dlra_cli.spec.builders import build
from dlra_cli.spec.pde import PdeSpec


def line(boundary, points, interval=(0, 1), scheme=None):
    return {"interval": list(interval), "points": points, "boundary": boundary, "scheme": scheme}


def built(rows, columns, equation=0, **keys):
    keys = keys if "exact" in keys else {"initial": 0} | keys
    return build(PdeSpec(kind="pde", rows=rows, columns=columns, equation=equation, **keys))


def observe(setup, formula, t=0.0, Y=None):
    function = observables({"it": formula}, setup.problem.shape, setup.scope)["it"]
    return function(t, setup.problem.initial if Y is None else Y)


def nodes(setup):
    """Each coordinate at every entry of X, by name."""
    lines = [coordinate for side in setup.problem.axes for coordinate in side]
    grids = np.meshgrid(*(coordinate.nodes for coordinate in lines), indexing="ij")
    return {c.name: grid.reshape(setup.problem.shape) for c, grid in zip(lines, grids, strict=True)}


def factored(X):
    U, values, V = np.linalg.svd(X, full_matrices=False)
    return LowRank(U, np.diag(values), V.conj().T)


def assert_gives(flux, t, Y, expected, tolerance=1e-10):
    """Every way of asking a flux agrees with the expected full matrix."""
    U, G, V = Y
    rng = np.random.default_rng(0)
    W, Q = rng.standard_normal((len(V), 2)), rng.standard_normal((len(U), 2))
    adjoint = expected.conj().T
    answers = {
        "dense": (flux.dense(t, Y.dense()), expected),
        "low_rank": (flux.low_rank(t, Y, 0.0).dense(), expected),
        "right": (flux.right(t, U @ G, V, W), expected @ W),
        "on V": (flux.right(t, U @ G, V, V), expected @ V),
        "left": (flux.left(t, U, V @ G.conj().T, Q), adjoint @ Q),
        "on U": (flux.left(t, U, V @ G.conj().T, U), adjoint @ U),
        "core": (flux.core(t, U, G, V), U.conj().T @ expected @ V),
    }
    for name, (found, wanted) in answers.items():
        assert np.linalg.norm(found - wanted) <= tolerance * (1 + np.linalg.norm(expected)), name
