"""Sequential quadratic programming: subproblem, line search, curvature and termination."""
