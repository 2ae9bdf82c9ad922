"""The stepper and the first state of a run, for each way to store its solution."""

from collections.abc import Mapping
from typing import Any

from dlra_cli.errors import InputError, shape_text, size_text
from dlra_cli.flux.source import Increments
from dlra_cli.formats.auto import AutoStepper
from dlra_cli.formats.dense.cost import dense_cost
from dlra_cli.formats.dense.full import Full, formed
from dlra_cli.formats.dense.stepper import DenseStepper
from dlra_cli.formats.matrix.contract import Integrator
from dlra_cli.formats.matrix.factors import Factors
from dlra_cli.formats.matrix.flow_stepper import FlowOptions, FlowStepper
from dlra_cli.formats.matrix.rank_policy import RankPolicy
from dlra_cli.formats.matrix.splitting import SplittingStepper
from dlra_cli.formats.matrix.start import starting_point
from dlra_cli.formats.matrix.stepper import SubspaceStepper
from dlra_cli.lowrank.arrays import Array
from dlra_cli.machine import available_bytes
from dlra_cli.problems.problem import Problem, started_at
from dlra_cli.stepping.stages import Additive
from dlra_cli.stepping.state import State
from dlra_cli.stepping.stepper import Stepper
from dlra_cli.stepping.traits import Storage, Traits, is_splitting


def stepper_for(
    problem: Problem, method: Traits, options: FlowOptions, storage: Storage, ranks: RankPolicy
) -> Stepper[Any]:
    flux, shape = problem.flux, problem.shape
    if isinstance(method, Integrator):
        is_thrifty = ranks.schedule.rtol and is_splitting(method) and options.substep == "rk4"
        return (SplittingStepper if is_thrifty else FlowStepper)(
            flux, shape, method, options, ranks
        )
    assert isinstance(method, Additive)
    if storage == "matrix" or (storage == "auto" and not may_turn_dense(problem)):
        return SubspaceStepper(flux, shape, method, ranks)
    cost = dense_cost(flux, problem.initial)
    if storage == "auto":
        return AutoStepper(SubspaceStepper(flux, shape, method, ranks), method, cost)
    if cost.bytes > (free := available_bytes()):
        raise InputError(
            f"a dense run on {shape_text(shape)} needs about {size_text(cost.bytes)} of memory, "
            f"and {size_text(free)} is available; use storage: auto, or lower the size",
            ("storage",),
        )
    return DenseStepper(flux, shape, method, ranks.schedule)


def may_turn_dense(problem: Problem) -> bool:
    """A known matrix is tracked in order to compress it."""
    return not isinstance(problem.flux, Increments)


def first_state(
    problem: Problem, stepper: Stepper[Any], method: Traits, rank: int, ranks: RankPolicy
) -> State[Any]:
    t = ranks.schedule.t_start
    X0 = started_at(problem, t).initial
    if not isinstance(stepper, DenseStepper):
        state = starting_point(X0, problem._precision, problem.flux, rank, ranks, method.hermitian)
        if not (isinstance(stepper, AutoStepper) and stepper.has_outgrown(t, state.Y)):
            return state
    return State.starting(t, Full(formed(X0), since=t))


def resumed_state(checkpoint: Mapping[str, Array]) -> State[Any]:
    Y = Full.from_arrays(checkpoint) or Factors.from_arrays(checkpoint)
    return State.from_arrays(checkpoint, Y)
