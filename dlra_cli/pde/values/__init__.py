"""Stage 3: the value of a formula on the grid, without forming an n × m matrix.

`evaluation` works on the `factors` of u where it can, and otherwise on `samples` of the entries.
`expansion` multiplies a formula out, so that more of it has exact factors, and `tabulation` does
the same numerically for fixed coefficients. `given` makes the start and the exact solution, and
`finite` refuses values that are not finite.
"""
