"""Finding the installed plugins and what they offer."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import entry_points
from typing import Any

import pluggy

from ..core.distributions import Distribution
from ..core.model import ModelSpec
from ..core.problem import Estimator
from ..questions import Question
from ..reading.errors import InputError, RiskError, unknown
from . import builtin, hooks

DISABLE_VARIABLE = "AERORISK_DISABLE"
_BASES: dict[str, type] = {
    "models": ModelSpec,
    "estimators": Estimator,
    "distributions": Distribution,
    "questions": Question,
}

log = logging.getLogger("aerorisk")


@dataclass
class Plugin:
    name: str
    package: str
    status: str = "loaded"
    offers: dict[str, dict[str, Any]] = field(default_factory=dict)


class Registry:
    """The plugins in order of name. One that is broken is named and skipped."""

    def __init__(self, disabled: frozenset[str]) -> None:
        self.manager = pluggy.PluginManager(hooks.PROJECT)
        self.manager.add_hookspecs(hooks)
        self.plugins: list[Plugin] = []
        self._add(Plugin("builtin", "aerorisk"), lambda: builtin)
        # pluggy's own loader stops at the first broken plugin and drops duplicates silently.
        for point in sorted(entry_points(group=hooks.PROJECT), key=lambda p: (p.name, p.value)):
            package = f"{point.dist.name} {point.dist.version}" if point.dist else point.value
            if point.name in disabled:
                self.plugins.append(Plugin(point.name, package, "disabled"))
            else:
                self._add(Plugin(point.name, package), point.load)
        for name in sorted(disabled - {plugin.name for plugin in self.plugins[1:]}):
            log.warning("nothing disabled: %s", unknown("plugin", name, self._names()))

    def offered(self, what: str) -> dict[str, Any]:
        """All "models", "estimators", "distributions" or "questions", by name."""
        return {k: v for plugin in self.plugins for k, v in plugin.offers.get(what, {}).items()}

    def find(self, what: str, name: object, label: str) -> Any:
        offered = self.offered(what)
        if isinstance(name, str) and name in offered:
            return offered[name]
        absent = [plugin.name for plugin in self.plugins if plugin.status != "loaded"]
        hint = f"; it may belong to a plugin that is not loaded: {', '.join(absent)}" * bool(absent)
        raise InputError(f"{unknown(label, name, offered)}{hint}")

    def commands(self) -> dict[str, Any]:
        """The plugins' click commands by name. Of two with one name, the first is kept."""
        import click

        found: dict[str, click.Command] = {}
        for plugin, answer in self.answers("risk_commands"):
            listed = answer.values() if isinstance(answer, Mapping) else answer
            for each in listed if isinstance(listed, Iterable) else [listed]:
                if not (isinstance(each, click.Command) and each.name) or each.name in found:
                    _skip(plugin, "risk_commands", f"{each!r} is no command with a name of its own")
                else:
                    found[each.name] = each
        return found

    def answers(self, hook: str, **arguments: Any) -> Iterator[tuple[str, Any]]:
        """Each plugin's name and answer. One that raises anything but our errors is skipped."""
        for each in getattr(self.manager.hook, hook).get_hookimpls():
            plugin = each.plugin_name.rpartition("#")[0]
            try:
                answer = each.function(*(arguments[name] for name in each.argnames))
                answer = list(answer) if isinstance(answer, Iterator) else answer
            except InputError:
                raise
            except Exception as error:
                _skip(plugin, hook, f"{type(error).__name__}: {error}")
            else:
                if answer is not None:
                    yield plugin, answer

    def _names(self) -> list[str]:
        return [plugin.name for plugin in self.plugins[1:]]

    def _add(self, plugin: Plugin, load: Any) -> None:
        key = f"{plugin.name}#{len(self.plugins)}"
        try:
            self.manager.register(load(), key)
            plugin.offers = {what: self._collect(key, what) for what in _BASES}
        except (Exception, SystemExit) as error:
            if self.manager.has_plugin(key):
                self.manager.unregister(name=key)
            plugin.status = f"broken: {type(error).__name__}: {error}"
            log.warning("plugin %s (%s) is skipped, %s", plugin.name, plugin.package, plugin.status)
        for other in self.plugins:
            _refuse_clash(plugin, other)
        self.plugins.append(plugin)

    def _collect(self, key: str, what: str) -> dict[str, Any]:
        others = [plugin for name, plugin in self.manager.list_name_plugin() if name != key]
        answers = self.manager.subset_hook_caller(f"risk_{what}", others)()
        offered = {name: kind for answer in answers for name, kind in answer.items()}
        for name, kind in offered.items():
            if not (isinstance(kind, type) and issubclass(kind, _BASES[what])):
                raise TypeError(f"{name!r} is not a subclass of aerorisk.{_BASES[what].__name__}")
        return offered


@cache
def _skip(plugin: str, hook: str, why: str) -> None:
    log.warning("%s of plugin %s is skipped, %s", hook, plugin, why)


def _refuse_clash(plugin: Plugin, other: Plugin) -> None:
    shared = [f"the plugin name {plugin.name!r}"] * (plugin.name == other.name) + [
        f"the {what[:-1]} {name!r}"
        for what, offered in plugin.offers.items()
        for name in offered
        if name in other.offers.get(what, {})
    ]
    if shared:
        raise RiskError(
            f"plugins {other.name} ({other.package}) and {plugin.name} ({plugin.package}) both "
            f"claim {shared[0]}; uninstall one, or name it in {DISABLE_VARIABLE}"
        )


def registry() -> Registry:
    """The installed plugins, less those named in AERORISK_DISABLE."""
    return _registry(frozenset(os.environ.get(DISABLE_VARIABLE, "").replace(",", " ").split()))


_registry = cache(Registry)
