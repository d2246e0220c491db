"""Summaries of cells, rank tests between them, and verdicts against a paper."""
