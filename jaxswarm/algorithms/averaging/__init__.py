"""Searching for the least expected value of functions that are noisy."""
