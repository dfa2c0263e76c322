"""The `risk` command."""

import click

from .assess import assess
from .check import check
from .common import CommandGroup
from .compare import compare
from .reference import new, plugins, print_schema
from .review import review
from .sweep import sweep
from .verify import verify


@click.group(cls=CommandGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="aerorisk", prog_name="aerorisk")
def risk() -> None:
    """How likely is a very unlikely thing, and can the number be trusted?

    Exit status: 0 every limit is met or none is set, 1 the run failed, 2 bad input,
    3 a limit is exceeded, 4 inconclusive.
    """


for command in (assess, check, compare, sweep, review, verify, new, plugins, print_schema):
    risk.add_command(command)
