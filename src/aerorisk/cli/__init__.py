"""The `risk` command."""

import click

from .assess import assess
from .common import Commands
from .compare import compare
from .explain import check, new, plugins, schema
from .sweep import sweep
from .verify import verify


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="aerorisk", prog_name="aerorisk")
def risk() -> None:
    """How likely is a very unlikely thing, and can the number be trusted?

    Exit status: 0 done and no limit missed, 1 the run failed, 2 bad input,
    3 a limit exceeded, 4 inconclusive.
    """


for command in (assess, check, compare, sweep, verify, new, plugins, schema):
    risk.add_command(command)
