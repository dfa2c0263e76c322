"""Finding the installed plugins and what they offer."""

import inspect
import logging
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import metadata
from itertools import combinations
from typing import Any

import numpy as np
import pluggy

from ..core.distribution import Distribution
from ..core.model import ModelSpec
from ..core.problem import Estimator
from ..questions import Question
from ..reading.errors import InputError, RiskError, unknown_name_error
from . import builtin, hooks
from .plugin_checks import CheckFunction, Run

# The environment variable that lists the plugins which are not to be loaded.
DISABLE_VARIABLE = "AERORISK_DISABLE"
# The categories of class that a plugin can offer, each with the base class that it requires.
_BASE_CLASSES: dict[str, type] = {
    "models": ModelSpec,
    "estimators": Estimator,
    "distributions": Distribution,
    "questions": Question,
}
# These methods of an estimator are called on its class.
_ESTIMATOR_CLASS_METHODS = ("obstacle", "fitness")
_HOOK_NAMES = [name for name in vars(hooks) if name.startswith("risk_")]

log = logging.getLogger("aerorisk")


@dataclass
class Plugin:
    """An installed plugin, and what it offers."""

    name: str
    package: str
    status: str = "loaded"
    """Either "loaded", "disabled", or "broken" followed by the error."""
    offers: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The plugin's classes, by category and then by name."""
    checks: dict[str, CheckFunction] = field(default_factory=dict)

    @property
    def claims(self) -> set[tuple[str, str]]:
        """The pairs of category and name that no other plugin may use."""
        claims = {(category, name) for category, kinds in self.offers.items() for name in kinds}
        if self.status == "loaded":
            claims.add(("plugin names", self.name))
        return claims


class Registry:
    """The installed plugins, in order of name. A broken plugin is skipped with a warning."""

    def __init__(self, disabled: frozenset[str]) -> None:
        self.manager = pluggy.PluginManager(hooks.PROJECT)
        self.manager.add_hookspecs(hooks)
        self.plugins: list[Plugin] = []
        self._add(Plugin("builtin", "aerorisk"), lambda: builtin)
        # pluggy's own loader stops at the first broken plugin and drops duplicates silently.
        entry_points = metadata.entry_points(group=hooks.PROJECT)
        for entry in sorted(entry_points, key=lambda entry: (entry.name, entry.value)):
            package = " ".join(name_and_version(entry.dist)) if entry.dist else entry.value
            if entry.name in disabled:
                self.plugins.append(Plugin(entry.name, package, "disabled"))
            else:
                self._add(Plugin(entry.name, package), entry.load)
        installed = [plugin.name for plugin in self.plugins[1:]]
        for name in sorted(disabled - set(installed)):
            log.warning("nothing disabled: %s", unknown_name_error("plugin", name, installed))

    def offered(self, category: str) -> dict[str, Any]:
        """Return all "models", "estimators", "distributions" or "questions", keyed by name."""
        kinds: dict[str, Any] = {}
        for plugin in self.plugins:
            for name, kind in plugin.offers.get(category, {}).items():
                kinds.setdefault(name, kind)
        return kinds

    def checks(self) -> dict[str, CheckFunction]:
        """Return the checks of all plugins. Two checks with the same name both run."""
        checks: dict[str, CheckFunction] = {}
        for plugin in self.plugins:
            for name, function in plugin.checks.items():
                checks[f"{name} ({plugin.name})" if name in checks else name] = function
        return checks

    def find(self, category: str, name: object, label: str) -> Any:
        """Return the class with this name. `label` is what an error message calls the category.

        A name that two plugins claim is an error, but only for the runs that use it.
        """
        offered = self.offered(category)
        if isinstance(name, str) and name in offered:
            if sum(name in plugin.offers.get(category, ()) for plugin in self.plugins) > 1:
                self.refuse_clashes(only=(category, name))
            return offered[name]
        message = str(unknown_name_error(label, name, offered))
        not_loaded = [plugin.name for plugin in self.plugins if plugin.status != "loaded"]
        if not_loaded:
            message += f"; it may belong to a plugin that is not loaded: {', '.join(not_loaded)}"
        raise InputError(message)

    def refuse_clashes(self, only: tuple[str, str] | None = None) -> None:
        """Raise an error if two plugins claim any name, or `only` this category and name."""
        for first, second in combinations(self.plugins, 2):
            for category, name in sorted(first.claims & second.claims):
                if only in (None, (category, name)):
                    raise RiskError(
                        f"plugins {first.name} ({first.package}) and {second.name} "
                        f"({second.package}) both claim the {category[:-1]} {name!r}; uninstall "
                        f"one, or name it in {DISABLE_VARIABLE}"
                    )

    def commands(self) -> dict[str, Any]:
        """Return the plugins' click commands by name. If two share a name, the first is kept."""
        import click

        commands: dict[str, click.Command] = {}

        def add(offered: Any) -> None:
            for command in offered.values() if isinstance(offered, Mapping) else offered:
                if not (isinstance(command, click.Command) and command.name):
                    raise TypeError(f"{command!r} is not a click command with a name")
                if command.name in commands:
                    raise TypeError(f"{command!r} has the name of another command")
                commands[command.name] = command

        # `call_all` is a generator, so it calls `add` only as it is consumed.
        list(self.call_all("risk_commands", add))
        return commands

    def call_all(
        self,
        hook: str,
        convert: Callable[[Any], Any],
        failures: list[str] | None = None,
        **arguments: Any,
    ) -> Iterator[Any]:
        """Call a hook in every plugin, and yield `convert` of each value that is returned.

        A plugin that fails is skipped with a warning, which is also appended to `failures`.
        """
        for name, caller in self._callers(hook):
            try:
                yield from [convert(value) for value in caller(**arguments)]
            except (Exception, SystemExit) as error:
                message = warn_skipped(name, error)
                if failures is not None:
                    failures.append(message)

    def call_for_mapping(self, hook: str, raise_refusals: bool = False, **arguments: Any) -> Any:
        """Return the mapping that pluggy would for a `firstresult` hook: the last plugin's.

        A plugin that fails is skipped with a warning. With `raise_refusals`, a `RiskError` from a
        plugin is raised instead, unless another plugin returns a mapping.
        """
        mapping = None
        errors = {}
        for name, caller in self._callers(hook):
            try:
                mapping = dict(caller(**arguments) or {}) or mapping
            except (Exception, SystemExit) as error:
                errors[name] = error
        for name, failure in errors.items():
            if raise_refusals and not mapping and isinstance(failure, RiskError):
                raise type(failure)(f"{failure} (from {name})")
            warn_skipped(name, failure)
        return mapping

    def _callers(self, hook: str) -> Iterator[tuple[str, Any]]:
        """Yield a name for messages and a caller for each plugin that implements a hook."""
        for implementation in getattr(self.manager.hook, hook).get_hookimpls():
            key = implementation.plugin_name
            yield _describe_hook(hook, key), self._caller_for(hook, key)

    def _caller_for(self, hook: str, key: str) -> Any:
        """Return a caller that runs a hook only in the plugin that is registered under `key`."""
        others = [plugin for name, plugin in self.manager.list_name_plugin() if name != key]
        return self.manager.subset_hook_caller(hook, others)

    def _add(self, plugin: Plugin, load: Callable[[], Any]) -> None:
        """Load and register a plugin. If that fails, record the plugin as broken."""
        # The number makes the key unique even if two plugins have the same name.
        key = f"{plugin.name}#{len(self.plugins)}"
        module = None
        try:
            # A module's output, and its changes to numpy's error handling, must not affect runs.
            with np.errstate(), redirect_stdout(sys.stderr):
                module = load()
                self.manager.register(module, key)
            self._refuse_unknown_hooks(key)
            self._check_hooks_are_marked(key)
            plugin.offers = {category: self._collect(key, category) for category in _BASE_CLASSES}
            plugin.checks = self._collect_checks(key)
        except (Exception, SystemExit) as error:
            plugin.offers = {}
            if hasattr(module, "risk_checks"):
                plugin.checks = {plugin.name: partial(_failing_check, error)}
            if self.manager.has_plugin(key):
                self.manager.unregister(name=key)
            plugin.status = f"broken: {type(error).__name__}: {error}"
            log.warning("plugin %s (%s) is skipped, %s", plugin.name, plugin.package, plugin.status)
        self.plugins.append(plugin)

    def _refuse_unknown_hooks(self, key: str) -> None:
        """Raise an error if a plugin implements a hook that does not exist and is not optional."""
        for name, caller in vars(self.manager.hook).items():
            if name in _HOOK_NAMES:
                continue
            for implementation in caller.get_hookimpls():
                if implementation.plugin_name == key and not implementation.optionalhook:
                    raise unknown_name_error("hook", name, _HOOK_NAMES)

    def _check_hooks_are_marked(self, key: str) -> None:
        """Warn of each hook that lacks `@hookimpl`. If all of them do, raise an error."""
        module = self.manager.get_plugin(key)
        marked = self._marked_hooks(module)
        for name in _HOOK_NAMES:
            if hasattr(module, name) and name not in marked:
                if not marked:
                    raise TypeError(f"{name} needs @aerorisk.hookimpl")
                warn_skipped(_describe_hook(name, key), TypeError("it needs @hookimpl"))

    def _marked_hooks(self, module: object) -> list[str]:
        return [caller.name for caller in self.manager.get_hookcallers(module) or ()]

    def _collect_checks(self, key: str) -> dict[str, CheckFunction]:
        """Return a plugin's checks, or raise an error if they are not declared correctly."""
        module = self.manager.get_plugin(key)
        if hasattr(module, "risk_checks") and "risk_checks" not in self._marked_hooks(module):
            raise TypeError("risk_checks needs @aerorisk.hookimpl")
        checks: dict[str, CheckFunction] = {}
        for offered in self._caller_for("risk_checks", key)():
            if not (isinstance(offered, Mapping) and all(map(callable, offered.values()))):
                raise TypeError("risk_checks must return a mapping from names to functions")
            checks |= offered
        return checks

    def _collect(self, key: str, category: str) -> dict[str, Any]:
        """Return a plugin's classes in one category, or raise an error if one is unsuitable."""
        mappings = self._caller_for(f"risk_{category}", key)()
        offered = {name: kind for mapping in mappings for name, kind in mapping.items()}
        base = _BASE_CLASSES[category]
        for name, kind in offered.items():
            if not (isinstance(kind, type) and issubclass(kind, base)):
                raise TypeError(f"{name!r} is not a subclass of aerorisk.{base.__name__}")
            if category == "estimators":
                _require_class_methods(kind)
        return offered


def _require_class_methods(estimator: type) -> None:
    for method in _ESTIMATOR_CLASS_METHODS:
        if inspect.isfunction(inspect.getattr_static(estimator, method)):
            raise TypeError(f"{estimator.__name__}.{method} needs @classmethod")


def _describe_hook(hook: str, key: str) -> str:
    return f"{hook} of plugin {key.rpartition('#')[0]}"


def _failing_check(error: BaseException, run: Run) -> None:
    """Stand in for the checks of a broken plugin, so that no answer passes without them."""
    raise error


def name_and_version(package: metadata.Distribution) -> tuple[str, str]:
    """Return a package's name and version.

    They are read directly, because `importlib.metadata` would parse the licences and README too.
    """
    text = package.read_text("METADATA") or ""
    name, version = (re.search(rf"(?m)^{key}: *(\S+)", text) for key in ("Name", "Version"))
    return (name[1], version[1]) if name and version else (package.name, package.version)


def warn_skipped(subject: str, error: BaseException) -> str:
    """Log once that `subject` is skipped because of an error, and return the message."""
    message = f"{subject} is skipped, {type(error).__name__}: {error}"
    _warn_once(message)
    return message


_warn_once = cache(log.warning)


def registry() -> Registry:
    """Return the registry of installed plugins. Those named in AERORISK_DISABLE are not loaded."""
    disabled = os.environ.get(DISABLE_VARIABLE, "").replace(",", " ").split()
    return _cached_registry(frozenset(disabled))


_cached_registry = cache(Registry)
