"""The algorithm protocol, the pure loop, the order of points, and random numbers."""
