"""Stage 1: from text to an `Expr`.

`problems/formula.py` parses the text. `names` and `scope` then give each name its meaning, as a
tree of `expression`. A given function is differentiated exactly, by `calculus`; a derivative of u
stays a symbol until the next stage. `quantities` has the maps behind sums and `poisson`.
"""
