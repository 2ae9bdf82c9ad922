"""Figures, drawn from result files alone and without a display."""
