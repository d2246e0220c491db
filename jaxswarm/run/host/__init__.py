"""Searches whose functions run on the host: in this thread, on workers, or in the user's loop."""
