"""Moves among the values of discrete variables: neighbours and dives."""
