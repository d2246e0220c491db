"""The matrix-free method for many variables: an augmented Lagrangian under L-BFGS."""
