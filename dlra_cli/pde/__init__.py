"""Equations typed as formulas: grids, difference operators, and the translation into terms."""
