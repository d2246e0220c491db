"""`Study` and `Results`: what a Python program uses to run a study and read it."""
