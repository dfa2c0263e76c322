"""The commands that describe what is installed: `risk plugins`, `risk new` and `risk schema`."""

import json
from typing import Any

import click

from .. import api, terminal
from ..scenario.registry import registry
from . import common


@click.command()
@common.json_option
def plugins(as_json: bool) -> None:
    """List the installed plugins, with their models, methods, distributions and options."""
    records = api.plugins()
    if as_json:
        terminal.print_json(records)
    else:
        for record in records:
            _print_plugin(record)


def _print_plugin(record: dict[str, Any]) -> None:
    terminal.say(f"{record['name']} ({record['package']}): {record['status']}", bold=True)
    for category in ("models", "estimators", "questions", "distributions"):
        for name, description in record.get(category, {}).items():
            line = f"  {category.removesuffix('s')} {name}"
            if category != "distributions":
                line += f": {description['summary']}"
            terminal.say(line)
            if description["keys"]:
                terminal.say(f"      {', '.join(description['keys'])}", dim=True)
    for name in record["checks"]:
        terminal.say(f"  check {name}")


def _complete_model_kind(ctx: click.Context, param: click.Parameter, prefix: str) -> list[str]:
    return [name for name in registry().offered("models") if name.startswith(prefix)]


@click.command()
@click.argument("kind", shell_complete=_complete_model_kind)
def new(kind: str) -> None:
    """Print a commented scenario for a kind of model. It runs as written."""
    click.echo(api.new(kind).encode(), nl=False)


@click.command("schema")
def print_schema() -> None:
    """Print the JSON Schema of a scenario, for editors."""
    click.echo(json.dumps(api.schema(), indent=1))
