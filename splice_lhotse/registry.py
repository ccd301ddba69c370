"""Finds plugins by name, in installed packages and among those registered in-process."""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import metadata
from typing import Any, TypeVar

import pluggy

from . import hookspecs
from .errors import PipelineError, PluginError, suggest, warn

Plugin = TypeVar("Plugin")

HOOKS = {
    "stage": "splice_lhotse_stages",
    "noise estimator": "splice_lhotse_noise_estimators",
    "recogniser": "splice_lhotse_recognisers",
    "denoiser": "splice_lhotse_denoisers",
    "reader": "splice_lhotse_readers",
}
NAME = re.compile(r"[a-z][a-z0-9_-]*")


@dataclass(frozen=True)
class Provided:
    """A class and where it came from. Plugins registered in-process have no version."""

    cls: Any
    package: str
    version: str | None


class Registry:
    def __init__(self) -> None:
        self._manager = pluggy.PluginManager(hookspecs.PROJECT)
        self._manager.add_hookspecs(hookspecs)
        self._provided: dict[str, list[Provided]] = {}  # by the name under which pluggy knows the plugin
        self.failures: dict[str, str] = {}

    def load_installed(self) -> None:
        # One by one, since pluggy's own loader stops at the first plugin that fails.
        for point in metadata.entry_points(group=hookspecs.PROJECT):
            package, version = (point.dist.name, point.dist.version) if point.dist else (point.module, None)
            try:
                self.add(point.load(), f"{package}:{point.name}", package, version)
            except (Exception, SystemExit) as error:
                self.failures[package] = f"{type(error).__name__}: {error}"
                warn(f"The plugin {package} failed to load ({self.failures[package]}). Repair or uninstall it.")

    def add(self, plugin: object, key: str, package: str, version: str | None = None) -> None:
        """Register a plugin, in place of any earlier one with this key."""
        self.remove(key)
        others = self._manager.get_plugins()
        try:
            self._manager.register(plugin, key)
            self._manager.check_pending()
            classes = [
                _checked(cls, role)
                for role, hook in HOOKS.items()
                for result in self._manager.subset_hook_caller(hook, others)()
                for cls in result
            ]
            if not classes:
                raise PluginError(f"{package} provides nothing. Mark a hook, such as {HOOKS['stage']}, with @hookimpl.")
        except Exception as error:
            self.remove(key)
            if isinstance(error, pluggy.PluginValidationError):
                raise PluginError(f"{error}. The hooks are {', '.join(HOOKS.values())}.") from error
            raise
        self._provided[key] = [Provided(cls, package, version) for cls in classes]

    def remove(self, key: str) -> None:
        if self._manager.has_plugin(key):
            self._manager.unregister(name=key)
        self._provided.pop(key, None)

    def everything(self) -> list[Provided]:
        return [item for items in self._provided.values() for item in items]

    def find(self, name: str, role: str | None = "stage") -> Provided:
        known = [item for item in self.everything() if role in (None, item.cls.role)]
        found = [item for item in known if item.cls.name == name]
        if not found:
            advice = suggest(name, {item.cls.name for item in known})
            broken = f" These plugins failed to load: {', '.join(self.failures)}." if self.failures else ""
            raise PipelineError(f"There is no {role or 'plugin'} called '{name}'. {advice}{broken}")
        rivals = [item for item in found if item.cls.role == found[0].cls.role]
        if len(rivals) > 1:
            both = " and ".join(f"{item.package} ({item.cls.__module__}.{item.cls.__name__})" for item in rivals)
            raise PluginError(f"'{name}' is provided by both {both}. Uninstall or rename one.")
        return found[0]


def _checked(cls: Any, role: str) -> Any:
    if not isinstance(cls, type) or getattr(cls, "role", None) != role:
        raise PluginError(f"{cls!r} is not a {role} class. Subclass one from splice_lhotse.plugin.")
    if not NAME.fullmatch(getattr(cls, "name", "")):
        raise PluginError(f"{cls.__name__} needs a `name` of lower-case letters, digits and hyphens.")
    return cls


@functools.cache
def registry() -> Registry:
    """This process's registry. Installed plugins load on first use."""
    shared = Registry()
    shared.load_installed()
    return shared


def _key(plugin: Any) -> str:
    if isinstance(plugin, type):
        return f"{plugin.__module__}.{plugin.__qualname__}"
    return getattr(plugin, "__name__", None) or _key(type(plugin))


class _OneClass:
    def __init__(self, cls: Any) -> None:
        self.cls = cls

    @hookspecs.hookimpl
    def splice_lhotse_stages(self) -> Iterable[type]:
        return [self.cls] if self.cls.role == "stage" else []

    @hookspecs.hookimpl
    def splice_lhotse_noise_estimators(self) -> Iterable[type]:
        return [self.cls] if self.cls.role == "noise estimator" else []

    @hookspecs.hookimpl
    def splice_lhotse_recognisers(self) -> Iterable[type]:
        return [self.cls] if self.cls.role == "recogniser" else []

    @hookspecs.hookimpl
    def splice_lhotse_denoisers(self) -> Iterable[type]:
        return [self.cls] if self.cls.role == "denoiser" else []

    @hookspecs.hookimpl
    def splice_lhotse_readers(self) -> Iterable[type]:
        return [self.cls] if self.cls.role == "reader" else []


def register(plugin: Plugin) -> Plugin:
    """Make a plugin class, such as a stage or a recogniser, or a module or object with hooks, known to this process.

    Registering a new definition of the same class replaces the old one, as re-running a notebook cell should.

    Args:
        plugin: The class, module or object.

    Returns:
        Its argument, so that it serves as a class decorator.

    Raises:
        PluginError: if it is none of those, or its name is taken.
    """
    key, shared = _key(plugin), registry()
    shared.add(_hooks_of(plugin), key, key)
    try:
        for item in shared.everything():
            if item.package == key:
                shared.find(item.cls.name, item.cls.role)
    except PluginError:
        shared.remove(key)
        raise
    return plugin


def _hooks_of(plugin: Any) -> object:
    if hasattr(plugin, "role"):
        return _OneClass(plugin)
    return plugin() if isinstance(plugin, type) else plugin


def unregister(plugin: object) -> None:
    """Undo `register`.

    Args:
        plugin: What was registered.
    """
    registry().remove(_key(plugin))
