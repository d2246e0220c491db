"""Running algorithms: the pure loop, and the host driver around it."""
