"""Calling the user's functions, and judging what they return."""
