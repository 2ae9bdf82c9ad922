"""Reproducing the paper: its specs, its claims, and the page that weighs them."""
