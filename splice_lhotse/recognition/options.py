"""A recogniser's options, which are the keyword-only arguments of its class."""

import inspect
import typing
from collections.abc import Mapping
from typing import Any

from ..core.options import Option
from ..core.recogniser import Recogniser
from ..errors import PipelineError, RecogniserError, suggest

#: By name. A value may be the text of one, as the command line gives it.
RecogniserOptions = Mapping[str, str | float | bool]


def option_defaults(cls: type[Recogniser]) -> dict[str, Any]:
    parameters = inspect.signature(cls.__init__).parameters.values()
    return {parameter.name: parameter.default for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY}


def parsed_options(cls: type[Recogniser], given: RecogniserOptions) -> dict[str, Any]:
    """Each value as the type that the class asks for. A class that takes any keyword parses the others itself."""
    defaults, values = option_defaults(cls), dict[str, Any]()
    takes_any = inspect.getfullargspec(cls.__init__).varkw is not None
    for key, value in given.items():
        name = key.replace("-", "_")
        if name not in defaults and takes_any:
            values[name] = value
            continue
        if name not in defaults:
            raise RecogniserError(f"The recogniser '{cls.name}' has no option '{key}'. {suggest(name, defaults)}")
        hint = typing.get_type_hints(cls.__init__).get(name, str)
        kind = next((kind for kind in (bool, int, float) if kind in (hint, *typing.get_args(hint))), str)
        try:
            values[name] = Option(name, kind, defaults[name]).parse(str(value), f"The recogniser '{cls.name}'")
        except PipelineError as error:
            raise RecogniserError(str(error)) from None
    return values
