"""The terms a right side F(t, X) is made of."""
