"""The ways to store a solution. Each gives the time loop a `Stepper`."""
