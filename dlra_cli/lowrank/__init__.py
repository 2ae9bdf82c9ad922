"""The factored matrix and the dense linear algebra on its factors."""
