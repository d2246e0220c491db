"""All that happens on the host: the driver, compiled programs and checkpoints."""
