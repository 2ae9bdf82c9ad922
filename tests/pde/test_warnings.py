"""A number that cannot be trusted gets a warning with its cause, and a sound one gets none."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dlra_cli import load

SPEC = """problem:
  kind: pde
  rows: {{x: {{interval: [0, 1], points: {points}, boundary: {boundary}}}}}
  columns: {{k: {{values: {k}}}}}
  equation: {equation}
  initial: {initial}
t_end: {t_end}
rtol: {rtol}
observables: {{it: "{observable}"}}
{more}
"""
USUAL = {
    "points": 40,
    "boundary": "dirichlet",
    "k": [1, 1.5, 2],
    "equation": "0.01*k*u_xx",
    "initial": "exp(-300*(x - 0.5)**2)",
    "t_end": 1,
    "rtol": 1e-5,
    "observable": "norm(u)",
    "more": "",
}


@pytest.fixture
def run(dlra, write):
    def run(**keys):
        spec = write("s.yaml", SPEC.format(**USUAL | keys))
        err = dlra("run", spec, "-o", "out.h5", "--force", "--no-plots", "-j", 1).err
        return [line for line in err.splitlines() if line.startswith("warning")], load("out.h5")[0]

    return run


def test_an_observable_that_is_not_finite_is_named_with_its_cause(run):
    (warning,), _ = run(observable="-integral(u*log(u))")
    assert "the observable 'it' is not finite" in warning
    assert "log needs a positive number" in warning
    warnings, solution = run(observable="-integral(u*log(max(u, 1e-300)))")
    assert not warnings
    assert np.isfinite(solution.observables["it"]).all()


def test_a_small_column_that_is_wrong_is_warned_of(run):
    keys = {"boundary": "neumann", "k": [2e-3, 1, 5e3], "equation": "0.1*u_xx - 4*u/(1 + u)"}
    keys |= {"initial": "k", "observable": "at(mean(u, x)/k, k=2e-3)"}
    right = solve_ivp(lambda t, u: -4 * u / (1 + u), (0, 1), [2e-3], rtol=1e-10, atol=0).y[0, -1]
    (warning,), _ = run(**keys)
    assert f"but {right / 2e-3:.4g} in the reference" in warning
    warnings, solution = run(**keys, rtol=1e-10)
    assert solution.observables["it"][-1] == pytest.approx(right / 2e-3, rel=1e-2)
    assert not any("observable" in warning for warning in warnings)


@pytest.mark.parametrize(
    "observable", ["integral(u*(x - 0.5))", "mean(u, k)", "cos(pi*t/2)*norm(u)", "0*norm(u)"]
)
@pytest.mark.parametrize("storage", ["matrix", "dense"])
def test_an_observable_that_is_zero_or_has_small_entries_is_not(run, observable, storage):
    more = f"integrators: [{{name: ark4, storage: {storage}}}]"
    assert not run(observable=observable, more=more)[0]


def test_a_fractional_power_of_a_negative_error_gets_its_cure(run):
    keys = {"points": 100, "more": "integrators: [{name: ark4, storage: matrix}]"}
    keys |= {"initial": "exp(-200*(x - 0.5)**2)", "observable": "at(u, x=0.5, k=1)"}
    (warning,), _ = run(**keys, equation="0.01*k*u_xx + 0.1*u**1.5")
    assert "0.1*u**1.5 is not finite" in warning
    assert "max(u, 0)**1.5" in warning
    warnings, solution = run(**keys, equation="0.01*k*u_xx + 0.1*max(u, 0)**1.5")
    assert not warnings
    assert solution.final.dense()[:, 0].max() == pytest.approx(0.35538, abs=1e-5)


def test_a_run_that_is_simply_right_is_not_doubted(run):
    keys = {"boundary": "{dirichlet: [1, 0]}", "equation": "k*u_xx", "initial": "1 - x"}
    warnings, solution = run(**keys, t_end=500)
    assert solution.error[-1] < 1e-10
    assert not warnings
