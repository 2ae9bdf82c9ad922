"""Readers of the files users bring: arrays in many formats, and Python code."""
