"""`solve`, and the derivative of a solution."""
