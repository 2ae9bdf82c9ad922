import sys
from contextlib import closing
from pathlib import Path

import pytest

from dlra_cli.cli import painter
from dlra_cli.cli.options import RunOptions
from dlra_cli.results.figures.render import render
from tests.support import TINY, run_spec


@pytest.fixture
def started(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(painter, "usable_cores", lambda: 2)
        patch.delitem(sys.modules, "matplotlib")
        helper = painter.Painter(RunOptions())
    with closing(helper):
        yield helper


def test_the_painter_draws_what_this_process_would(started, dlra, write):
    results = run_spec(dlra, write("s.yaml", TINY))
    assert started.images(results.path) == render([results])


def test_a_dead_painter_leaves_the_drawing_to_the_caller(started):
    started._process.kill()
    started._process.wait()
    assert started.images(Path("any.h5")) is None
