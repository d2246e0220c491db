"""The functions as JAX traces them, apart from the numbers that they read."""
