"""One method a file, the substep solvers and the time loop. Start at contract.py."""
