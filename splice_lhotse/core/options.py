"""Options are dataclass fields. Parsing, validation, help and the manual's tables all come from them."""

import dataclasses
import functools
import math
import typing
from typing import Any, Literal

from ..errors import PipelineError, PluginError, suggest


def option(default: Any, help: str, *, minimum: float | None = None, maximum: float | None = None) -> Any:
    """A dataclass field with help and bounds. For a noise estimator, the default is its class."""
    details = {"help": help, "minimum": minimum, "maximum": maximum}
    if isinstance(default, type):
        return dataclasses.field(default_factory=default, metadata=details)
    return dataclasses.field(default=default, metadata=details)


@dataclasses.dataclass(frozen=True)
class Option:
    name: str
    type: Any
    default: Any
    help: str = ""
    minimum: float | None = None
    maximum: float | None = None

    @property
    def choices(self) -> tuple[str, ...]:
        if self.type is bool:
            return "true", "false"
        return tuple(map(str, typing.get_args(self.type))) if typing.get_origin(self.type) is Literal else ()

    @property
    def expected(self) -> str:
        """The values that it takes, in words."""
        if self.choices:
            *others, last = self.choices
            return f"{', '.join(others)} or {last}" if others else last
        kind = {int: "an integer", float: "a number", str: "text"}.get(self.type) or f"a {self.type.role}"
        if self.minimum is not None and self.maximum is not None:
            return f"{kind} from {self.minimum} to {self.maximum}"
        if self.minimum is not None:
            return f"{kind}, at least {self.minimum}"
        if self.maximum is not None:
            return f"{kind}, at most {self.maximum}"
        return kind

    def parse(self, text: str, owner: str) -> Any:
        problem = f"{owner}: {self.name} must be {self.expected}, not '{text}'."
        if self.choices:
            values = (True, False) if self.type is bool else typing.get_args(self.type)
            for choice, value in zip(self.choices, values, strict=True):
                if choice.lower() == text.lower():
                    return value
            raise PipelineError(f"{problem} {suggest(text, self.choices)}")
        if self.type is str:
            return text
        try:
            number = self.type(text)
            finite = math.isfinite(number)
        except (ValueError, OverflowError):
            raise PipelineError(problem) from None
        too_low = self.minimum is not None and number < self.minimum
        if too_low or (self.maximum is not None and number > self.maximum) or not finite:
            raise PipelineError(problem)
        return number


@functools.cache
def options_of(cls: Any) -> dict[str, Option]:
    hints, found = typing.get_type_hints(cls), {}
    fields = [field for field in dataclasses.fields(cls) if field.init]
    names = {field.name for field in fields}
    for name, value in vars(cls).items():
        if isinstance(value, dataclasses.Field) and name not in names:
            raise PluginError(f"{cls.__name__} has the option {name}, so decorate it with @dataclass.")
    for field in fields:
        kind = hints[field.name]
        if not (kind in (int, float, bool, str) or typing.get_origin(kind) is Literal or hasattr(kind, "role")):
            raise PluginError(f"{cls.__name__}.{field.name} must be an int, float, bool, str or Literal.")
        default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        if default is dataclasses.MISSING:
            raise PluginError(f"{cls.__name__}.{field.name} is an option, so it needs a default.")
        found[field.name] = Option(field.name, kind, default, **field.metadata)
    return found
