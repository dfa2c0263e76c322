"""The built-in model kinds that belong to no particular domain."""

from pathlib import Path

TEMPLATES = Path(__file__).with_name("templates")
