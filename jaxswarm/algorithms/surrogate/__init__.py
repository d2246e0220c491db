"""Choosing a few expensive calls by a model of all earlier ones. It runs on the host, in NumPy."""
