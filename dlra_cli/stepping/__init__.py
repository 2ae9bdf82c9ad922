"""How a run advances: the integrator's contract, the flows, and the time loop."""
