"""Textbook problems: unconstrained test functions and the welded beam."""
