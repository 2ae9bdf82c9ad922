"""Equations to solve: the `Problem` class and the built-in kinds."""
