import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks.timing import burgers
from dlra_cli import LowRank, Problem, solve
from dlra_cli.kernels.cores import in_parallel, using_cores
from dlra_cli.kernels.memory import fresh
from tests.support import orthonormal


def blas_threads():
    return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}


@pytest.mark.parametrize("name", ["bug", "bug-augmented"])
def test_the_numbers_do_not_depend_on_the_cores(name):
    rng, n, m = np.random.default_rng(0), 45_001, 23_000
    U, V = (orthonormal(rng, rows, 6, complex_=False) for rows in (n, m))
    problem = Problem(burgers(n, m).flux, LowRank(U, np.diag(0.1 ** np.arange(6)), V))

    def final(cores):
        with using_cores(cores):
            Y = solve(problem, 2e-3, 1e-3, 6, name, substep="imex", records=2).final
        return [factor.tobytes() for factor in Y]

    assert final(1) == final(2) == final(5)


def test_an_inner_block_keeps_the_count_of_an_outer_one():
    meeting = threading.Barrier(3, timeout=60)
    with using_cores(3), using_cores():
        assert sorted(in_parallel(lambda _: meeting.wait(), range(3))) == [0, 1, 2]
    with using_cores(1), using_cores():
        assert set(in_parallel(lambda _: threading.get_ident(), range(9))) == {
            threading.get_ident()
        }


def test_an_error_in_another_thread_reaches_the_caller():
    meeting, caller = threading.Barrier(2, timeout=60), threading.get_ident()

    def work(_):
        meeting.wait()
        if threading.get_ident() != caller:
            raise MemoryError

    with using_cores(2), pytest.raises(MemoryError):
        in_parallel(work, range(2))


def test_blas_is_left_as_it_was_found_whichever_block_ends_first():
    with threadpool_limits(2):
        before, threads = blas_threads(), threading.active_count()
        entered, may_leave = threading.Event(), threading.Event()

        def other_run():
            with using_cores():
                entered.set()
                may_leave.wait(60)

        other = threading.Thread(target=other_run)
        other.start()
        entered.wait(60)
        with using_cores(2):
            in_parallel(str, range(4))
            may_leave.set()
            other.join()
            assert blas_threads() <= {1}
        assert blas_threads() == before
        assert threading.active_count() <= threads


def test_memory_is_used_again_only_when_no_view_of_it_is_left():
    with using_cores(1):
        first = fresh(50_000, 4)
        address, view = first.ctypes.data, first.T[1:, ::2]
        del first
        second = fresh(50_000, 4)
        assert not np.shares_memory(second, view)
        del view
        assert fresh(50_000, 4).ctypes.data == address
