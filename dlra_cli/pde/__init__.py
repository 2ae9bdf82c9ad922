"""Equations typed as formulas. `equation` takes one through these stages:

1. `names` and `scope` read it into an `expression`, on a `grid`.
2. `discretisation` turns derivatives into `operators` and integrals into `quantities`.
3. `expansion` writes it as a sum of products, and `translation` gives each product a term:
   a `linear` one if it can, or else one of `terms`, which use `evaluation` and `sampling`.
4. `review` looks for what is unsound.
"""
