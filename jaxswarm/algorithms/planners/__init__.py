"""What a simulator's run does next, decided in NumPy between the steps of compiled algorithms."""
