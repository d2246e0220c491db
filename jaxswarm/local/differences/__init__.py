"""Derivatives from values alone: stencils, noise and discontinuities."""
