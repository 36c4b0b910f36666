"""The ``skhmtsr`` command. Each subcommand is a module with ``configure`` and ``run``."""

from skhmtsr._cli.entry import main

__all__ = ["main"]
