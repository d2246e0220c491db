"""The default algorithm: a swarm and local descents, which share one budget."""
