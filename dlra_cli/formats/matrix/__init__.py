"""The solution as factors U G V*: the flows, the choice of rank, and the start."""
