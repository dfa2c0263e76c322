"""The commands that describe what is installed: `risk plugins`, `risk new` and `risk schema`."""

import inspect
import json
from typing import Any

import click

from .. import terminal
from ..core.results import to_json_value
from ..reading.errors import InputError
from ..reading.settings import Settings
from ..scenario.registry import registry
from ..scenario.schema import schema
from . import common


@click.command()
@common.json_option
def plugins(as_json: bool) -> None:
    """List the installed plugins, with their models, methods, distributions and options."""
    registry().refuse_clashes()
    records = []
    for plugin in registry().plugins:
        record: dict[str, Any] = {
            "name": plugin.name,
            "package": plugin.package,
            "status": plugin.status,
        }
        for category, kinds in plugin.offers.items():
            record[category] = {name: _describe_settings(kind) for name, kind in kinds.items()}
        records.append(record)
    if as_json:
        terminal.print_json(records)
    else:
        for record in records:
            _print_plugin(record)


def _describe_settings(kind: type[Settings]) -> dict[str, Any]:
    """Return the first line of a class's docstring, and its keys with any simple defaults."""
    keys = [
        f"{name}={field.default}" if isinstance(field.default, int | float | str) else name
        for name, field in kind.model_fields.items()
        if name != "kind"
    ]
    return {"summary": inspect.cleandoc(kind.__doc__ or "").partition("\n")[0], "keys": keys}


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


def _complete_model_kind(ctx: click.Context, param: click.Parameter, prefix: str) -> list[str]:
    return [name for name in registry().offered("models") if name.startswith(prefix)]


@click.command()
@click.argument("kind", shell_complete=_complete_model_kind)
def new(kind: str) -> None:
    """Print a commented scenario for a kind of model. It runs as written."""
    template = registry().find("models", kind, "kind of model").template
    if template is None:
        raise InputError(f"the {kind} model has no template; `risk plugins` lists its keys")
    click.echo(template.read_bytes(), nl=False)


@click.command("schema")
def print_schema() -> None:
    """Print the JSON Schema of a scenario, for editors."""
    click.echo(json.dumps(to_json_value(schema()), indent=1))
