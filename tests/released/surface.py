"""All that a program or a scenario can name. Run it to print the surface of what is installed."""

import dataclasses
import importlib
import inspect
import json

import aerorisk
from aerorisk import terminal, testing
from aerorisk.cli import risk
from aerorisk.scenario.registry import registry
from aerorisk.scenario.schema import schema

PLUGINS = ("aerorisk_conjunction", "aerorisk_fallout", "aerorisk_lipschitz")
TERMINAL = ("say", "table", "cells", "print_json", "complain", "progress_bar", "set_option")


def parameters(function):
    """The name of each parameter, how it may be passed, and whether it may be left out."""
    return [
        [each.name, each.kind.name, each.default is not each.empty or "VAR" in each.kind.name]
        for each in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """What our own classes define, with the parameters of whatever is called."""
    found = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("aerorisk"):
            for name in {*vars(base), *vars(base).get("__annotations__", ())}:
                if not name.startswith(("_", "model_")):
                    member = getattr(kind, name, None)
                    found[name] = parameters(member) if callable(member) else None
    if dataclasses.is_dataclass(kind) or "__init__" in vars(kind):
        found["__init__"] = parameters(kind.__init__)
    return found


def scenario_keys(table, owner="scenario"):
    if isinstance(table, dict):
        owner = table.get("title", owner) if "properties" in table else owner
        for key, rules in table.get("properties", {}).items():
            yield f"{owner}.{key}"
            choices = rules.get("enum", [rules["const"]] if "const" in rules else [])
            yield from (f"{owner}.{key}={choice}" for choice in choices)
        table = list(table.values())
    for inner in table if isinstance(table, list) else ():
        yield from scenario_keys(inner, owner)


def surface():
    public = {name: getattr(each, name) for each in (aerorisk, testing) for name in each.__all__}
    public |= {f"terminal.{name}": getattr(terminal, name) for name in TERMINAL}
    classes = {name: each for name, each in public.items() if inspect.isclass(each)}
    calls = {name: parameters(each) for name, each in public.items() if inspect.isfunction(each)}
    names = [*public, *scenario_keys(schema())]
    for plugin in map(importlib.import_module, PLUGINS):
        names += [
            f"{plugin.__name__}.{name}"
            for name, each in vars(plugin).items()
            if inspect.isclass(each) and each.__module__.startswith(plugin.__name__)
        ]
    for what in ("models", "estimators", "distributions", "questions"):
        names += [f"{what}: {name}" for name in registry().offered(what)]
    for name, kind in classes.items():
        names += [f"{name}.{member}" for member in members(kind)]
        calls |= {f"{name}.{key}": each for key, each in members(kind).items() if each is not None}
    for name, command in (risk.commands | registry().commands()).items():
        flags = [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
        names += [f"risk {name} {flag}" for flag in flags]
    for name, hook in vars(registry().manager.hook).items():
        names += [name, *(f"{name}({argument})" for argument in hook.spec.argnames)]
    abstract = {
        name: sorted(getattr(kind, "__abstractmethods__", ())) for name, kind in classes.items()
    }
    return {"names": sorted(set(names)), "calls": calls, "abstract": abstract}


if __name__ == "__main__":
    print(json.dumps(surface(), sort_keys=True).replace("]], ", "]],\n").replace('", "', '","'))
