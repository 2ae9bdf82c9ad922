"""Named unknowns, each stored in a format of its own.

`stepper.py` has what every method needs of a system, with the tolerances of `tolerance.py`. The
`ark` methods take it whole, by `additive.py`, and `coupled.py` and `shared_bases.py` solve for the
unknowns that stiff terms join. Every other method takes it by `splitting.py`.
"""
