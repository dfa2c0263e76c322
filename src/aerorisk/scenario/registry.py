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
from ..reading.errors import InputError, RiskError, unknown
from . import builtin, hooks
from .plugin_checks import CheckFunction, Run

DISABLE_VARIABLE = "AERORISK_DISABLE"
_BASES: dict[str, type] = {
    "models": ModelSpec,
    "estimators": Estimator,
    "distributions": Distribution,
    "questions": Question,
}
_CLASS_METHODS = ("obstacle", "fitness")

log = logging.getLogger("aerorisk")


@dataclass
class Plugin:
    name: str
    package: str
    status: str = "loaded"
    offers: dict[str, dict[str, Any]] = field(default_factory=dict)
    checks: dict[str, CheckFunction] = field(default_factory=dict)

    @property
    def claims(self) -> set[tuple[str, str]]:
        offered = {(what, name) for what, kinds in self.offers.items() for name in kinds}
        return offered | {("plugin names", self.name)} if self.status == "loaded" else offered


class Registry:
    """The plugins in order of name. One that is broken is named and skipped."""

    def __init__(self, disabled: frozenset[str]) -> None:
        self.manager = pluggy.PluginManager(hooks.PROJECT)
        self.manager.add_hookspecs(hooks)
        self.plugins: list[Plugin] = []
        self._add(Plugin("builtin", "aerorisk"), lambda: builtin)
        # pluggy's own loader stops at the first broken plugin and drops duplicates silently.
        for point in sorted(
            metadata.entry_points(group=hooks.PROJECT), key=lambda p: (p.name, p.value)
        ):
            package = " ".join(name_and_version(point.dist)) if point.dist else point.value
            if point.name in disabled:
                self.plugins.append(Plugin(point.name, package, "disabled"))
            else:
                self._add(Plugin(point.name, package), point.load)
        for name in sorted(disabled - {plugin.name for plugin in self.plugins[1:]}):
            log.warning("nothing disabled: %s", unknown("plugin", name, self._names()))

    def offered(self, what: str) -> dict[str, Any]:
        """All "models", "estimators", "distributions" or "questions", by name."""
        offers = (plugin.offers.get(what, {}) for plugin in self.plugins)
        found: dict[str, Any] = {}
        for each in offers:
            found |= {name: kind for name, kind in each.items() if name not in found}
        return found

    def checks(self) -> dict[str, CheckFunction]:
        """Return the checks of all plugins. Two checks with the same name both run."""
        found: dict[str, CheckFunction] = {}
        for plugin in self.plugins:
            for name, function in plugin.checks.items():
                found[f"{name} ({plugin.name})" if name in found else name] = function
        return found

    def find(self, what: str, name: object, label: str) -> Any:
        """A name that two plugins claim is an error, but only for the runs that use it."""
        offered = self.offered(what)
        if isinstance(name, str) and name in offered:
            self.refuse_clashes(what, name)
            return offered[name]
        absent = [plugin.name for plugin in self.plugins if plugin.status != "loaded"]
        hint = f"; it may belong to a plugin that is not loaded: {', '.join(absent)}" * bool(absent)
        raise InputError(f"{unknown(label, name, offered)}{hint}")

    def refuse_clashes(self, *which: str) -> None:
        """Over one kind and name, or over all."""
        for first, second in combinations(self.plugins, 2):
            for what, name in sorted(first.claims & second.claims):
                if which in ((), (what, name)):
                    raise RiskError(
                        f"plugins {first.name} ({first.package}) and {second.name} "
                        f"({second.package}) both claim the {what[:-1]} {name!r}; uninstall one, "
                        f"or name it in {DISABLE_VARIABLE}"
                    )

    def commands(self) -> dict[str, Any]:
        """The plugins' click commands by name. Of two with one name, the first is kept."""
        import click

        found: dict[str, click.Command] = {}

        def add(answer: Any) -> None:
            for each in answer.values() if isinstance(answer, Mapping) else answer:
                if not (isinstance(each, click.Command) and each.name) or each.name in found:
                    raise TypeError(f"{each!r} is no click command with a name of its own")
                found[each.name] = each

        list(self.answers("risk_commands", add))
        return found

    def answers(
        self,
        hook: str,
        read: Callable[[Any], Any],
        failed: list[str] | None = None,
        **arguments: Any,
    ) -> Iterator[Any]:
        """What `read` makes of each plugin's answer. One that fails is named and skipped."""
        for name, caller in self._callers(hook):
            try:
                yield from [read(part) for part in caller(**arguments)]
            except (Exception, SystemExit) as error:
                said = skip(name, error)
                if failed is not None:
                    failed.append(said)

    def first(self, hook: str, refusable: bool = False, **arguments: Any) -> Any:
        """The mapping of the last plugin that gives one, as pluggy would have it.

        A plugin's own error refuses a `refusable` file, unless another plugin reads it.
        """
        found, errors = None, {}
        for name, caller in self._callers(hook):
            try:
                found = dict(caller(**arguments) or {}) or found
            except (Exception, SystemExit) as error:
                errors[name] = error
        for name, failure in errors.items():
            if refusable and not found and isinstance(failure, RiskError):
                raise type(failure)(f"{failure} (from {name})")
            skip(name, failure)
        return found

    def _callers(self, hook: str) -> Iterator[tuple[str, Any]]:
        for each in getattr(self.manager.hook, hook).get_hookimpls():
            name = f"{hook} of plugin {each.plugin_name.rpartition('#')[0]}"
            yield name, self._alone(hook, each.plugin_name)

    def _alone(self, hook: str, key: str) -> Any:
        others = [plugin for name, plugin in self.manager.list_name_plugin() if name != key]
        return self.manager.subset_hook_caller(hook, others)

    def _names(self) -> list[str]:
        return [plugin.name for plugin in self.plugins[1:]]

    def _add(self, plugin: Plugin, load: Any) -> None:
        key = f"{plugin.name}#{len(self.plugins)}"
        module = None
        try:
            # What a module does to numpy's errors, or prints, must not reach other runs.
            with np.errstate(), redirect_stdout(sys.stderr):
                module = load()
                self.manager.register(module, key)
            self._refuse_unknown_hooks(key)
            plugin.offers = {what: self._collect(key, what) for what in _BASES}
            plugin.checks = self._collect_checks(key)
        except (Exception, SystemExit) as error:
            plugin.offers = {}
            if hasattr(module, "risk_checks"):
                plugin.checks = {plugin.name: partial(_refuse, error)}
            if self.manager.has_plugin(key):
                self.manager.unregister(name=key)
            plugin.status = f"broken: {type(error).__name__}: {error}"
            log.warning("plugin %s (%s) is skipped, %s", plugin.name, plugin.package, plugin.status)
        self.plugins.append(plugin)

    def _refuse_unknown_hooks(self, key: str) -> None:
        known = [name for name in vars(hooks) if name.startswith("risk_")]
        for name, caller in vars(self.manager.hook).items():
            own = [each for each in caller.get_hookimpls() if each.plugin_name == key]
            if name not in known and not all(each.optionalhook for each in own):
                raise unknown("hook", name, known)
        plugin = self.manager.get_plugin(key)
        marked = [each.name for each in self.manager.get_hookcallers(plugin) or ()]
        for name in (each for each in known if hasattr(plugin, each) and each not in marked):
            if not marked:
                raise TypeError(f"{name} needs @aerorisk.hookimpl")
            skip(f"{name} of plugin {key.rpartition('#')[0]}", TypeError("it needs @hookimpl"))

    def _collect_checks(self, key: str) -> dict[str, CheckFunction]:
        plugin = self.manager.get_plugin(key)
        hooks_given = [each.name for each in self.manager.get_hookcallers(plugin) or ()]
        if hasattr(plugin, "risk_checks") and "risk_checks" not in hooks_given:
            raise TypeError("risk_checks needs @aerorisk.hookimpl")
        checks: dict[str, CheckFunction] = {}
        for offered in self._alone("risk_checks", key)():
            if not (isinstance(offered, Mapping) and all(map(callable, offered.values()))):
                raise TypeError("risk_checks must return a mapping from names to functions")
            checks |= offered
        return checks

    def _collect(self, key: str, what: str) -> dict[str, Any]:
        answers = self._alone(f"risk_{what}", key)()
        offered = {name: kind for answer in answers for name, kind in answer.items()}
        for name, kind in offered.items():
            if not (isinstance(kind, type) and issubclass(kind, _BASES[what])):
                raise TypeError(f"{name!r} is not a subclass of aerorisk.{_BASES[what].__name__}")
            for method in _CLASS_METHODS if what == "estimators" else ():
                if inspect.isfunction(inspect.getattr_static(kind, method)):
                    raise TypeError(f"{kind.__name__}.{method} needs @classmethod")
        return offered


def _refuse(error: BaseException, run: Run) -> None:
    """Stand in for the checks of a broken plugin, so that no answer passes without them."""
    raise error


def name_and_version(package: metadata.Distribution) -> tuple[str, str]:
    """Asking `metadata` for each would parse the licences and the README too."""
    text = package.read_text("METADATA") or ""
    name, version = (re.search(rf"(?m)^{key}: *(\S+)", text) for key in ("Name", "Version"))
    return (name[1], version[1]) if name and version else (package.name, package.version)


def skip(what: str, error: BaseException) -> str:
    _warn_once(said := f"{what} is skipped, {type(error).__name__}: {error}")
    return said


_warn_once = cache(log.warning)


def registry() -> Registry:
    """The installed plugins, less those named in AERORISK_DISABLE."""
    return _registry(frozenset(os.environ.get(DISABLE_VARIABLE, "").replace(",", " ").split()))


_registry = cache(Registry)
