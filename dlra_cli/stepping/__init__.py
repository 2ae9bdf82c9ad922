"""The time loop and its safeguards, for a solution that they cannot look into.

`stepper.py` says what they ask of a format, and `stages.py` what the `ark` methods ask of one.
"""
