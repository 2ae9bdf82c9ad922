"""Equations typed as formulas. Each stage imports only from those before it.

    grid.py         The coordinates, their nodes and their quadrature.
    formula/        Text → an `Expr`, a tree in which every name has its meaning.
    differences/    That tree → one on the grid, whose derivatives are difference operators.
    values/         A tree on the grid → its value, from the factors of u.
    terms/          The equation → a flux, as a sum of terms. `routing.py` chooses them.

`equation.py` takes each unknown of a `statement` through the stages, `problem.py` puts them
together, and `review/` looks for what is unsound in them.
`observables.py` takes a formula through all but the last stage. `interpolation.py` moves values
between grids, for `at`, for `fields` and for the estimate of the grid's error.
"""
