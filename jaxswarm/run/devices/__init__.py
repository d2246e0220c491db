"""Evaluating within a compiled program: programs, tiles, memory, and the cache on disk."""
