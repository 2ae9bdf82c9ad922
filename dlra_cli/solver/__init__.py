"""One integrator on one problem: the starting point, the run and its history."""
