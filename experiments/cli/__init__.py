"""The `jaxswarm` command."""

from jaxswarm.experiments.cli.commands import main

__all__ = ["main"]
