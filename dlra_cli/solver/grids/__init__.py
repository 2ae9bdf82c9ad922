"""The error that a typed equation owes to its grid, and a grid that makes it small.

`samples` solves the equation on other grids and compares the ends. `estimates` turns those
differences into the error along some coordinates, `check` adds that up for the whole grid, and
`choice` refines a grid until it is within a tolerance.
"""
