"""Stage 1: from text to an `Expr`.

`problems/formula.py` parses the text. `names` and `scope` then give each name its meaning, as a
tree of `expression`. A given function is differentiated exactly, by `calculus`; a derivative of u
stays a symbol until the next stage. `quantities` and `poisson` have the maps behind sums and
potentials, and `conditions` reads a wall's. So that spelling does not matter, `fluxes` settles what
a wall stops, and `periodic` what may be wrapped around. Both look at given functions by `probes`.
"""
