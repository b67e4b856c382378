"""The `dedup` command: parse, call the library, print."""

from dedup.cli.app import main

__all__ = ["main"]
