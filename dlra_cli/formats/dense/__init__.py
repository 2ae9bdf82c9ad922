"""The solution as a plain n × m array."""
