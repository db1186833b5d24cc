"""`tendonctl list`: the shipped robots and scenarios, a line each."""

import argparse

from tendon_control.core.files.paths import shipped
from tendon_control.core.files.yaml_file import load_yaml


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare nothing: the command has no arguments."""


def run(arguments: argparse.Namespace) -> int:
    """Print the list."""
    for kind in ("robots", "scenarios"):
        print(f"{kind.capitalize()}:")
        for name, path in shipped(kind).items():
            print(f"  {name:<20}{load_yaml(path).data.get('description', '')}")
    return 0
