"""Pipeline text to a tree and back. Nothing is evaluated.

pipeline := call ("|" call)*
call     := name ["(" [pipeline] ["," key "=" value]* ")"]
value    := word | "quoted text" | call
"""

import re
from dataclasses import dataclass, field
from typing import NoReturn

from ..errors import PipelineError
from ..limits import MAX_NESTING, MAX_STAGES

WORD = r"""[^\s|(),="']+"""
TOKEN = re.compile(rf"""{WORD}|"(?:[^"]|"")*"|'[^']*'|\S""")


@dataclass(frozen=True)
class Call:
    name: str
    inner: tuple["Call", ...] = ()
    options: dict[str, "str | Call"] = field(default_factory=dict)

    def __str__(self) -> str:
        arguments = [unparse(self.inner)] if self.inner else []
        arguments += [f"{key}={_quoted(value)}" for key, value in self.options.items()]
        return f"{self.name}({', '.join(arguments)})" if arguments else self.name


def _quoted(value: "str | Call") -> str:
    if isinstance(value, Call) or re.fullmatch(WORD, value):
        return str(value)
    return '"' + value.replace('"', '""') + '"'


def unparse(calls: tuple[Call, ...]) -> str:
    return " | ".join(map(str, calls))


def parse(text: str) -> tuple[Call, ...]:
    parser = _Parser(text)
    calls = parser.pipeline(depth=0)
    if parser.peek():
        parser.fail("'|' or the end")
    return calls


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = list(TOKEN.finditer(text))
        self.position = 0
        self.calls = 0

    def peek(self, ahead: int = 0) -> str:
        index = self.position + ahead
        return self.tokens[index].group() if index < len(self.tokens) else ""

    def accept(self, token: str) -> bool:
        found = self.peek() == token
        self.position += found
        return found

    def fail(self, expected: str) -> NoReturn:
        column = self.tokens[self.position].start() if self.peek() else len(self.text)
        start = max(0, column - 60)
        excerpt = re.sub(r"\s", " ", self.text[start : column + 20])
        raise PipelineError(f"Expected {expected} in the pipeline:\n  {excerpt}\n  {' ' * (column - start)}^")

    def word(self, expected: str) -> str:
        if not re.fullmatch(WORD, self.peek()):
            self.fail(expected)
        self.position += 1
        return self.peek(-1)

    def pipeline(self, depth: int) -> tuple[Call, ...]:
        calls = [self.call(depth)]
        while self.accept("|"):
            calls.append(self.call(depth))
        return tuple(calls)

    def call(self, depth: int) -> Call:
        self.calls += 1
        if depth > MAX_NESTING or self.calls > MAX_STAGES:
            raise PipelineError(f"A pipeline may hold {MAX_STAGES} stages, nested {MAX_NESTING} deep.")
        name = self.word("the name of a stage")
        if not self.accept("(") or self.accept(")"):
            return Call(name)
        inner = () if self.peek(1) == "=" else self.pipeline(depth + 1)
        options: dict[str, str | Call] = {}
        while not self.accept(")"):
            if (inner or options) and not self.accept(","):
                self.fail("',' or ')'")
            if self.peek() in options:
                self.fail("each option only once")
            key = self.word("key=value")
            if not self.accept("="):
                self.fail("'='")
            options[key] = self.value(depth)
        return Call(name, inner, options)

    def value(self, depth: int) -> "str | Call":
        token = self.peek()
        if len(token) > 1 and token[0] in "\"'":
            self.position += 1
            return token[1:-1].replace('""', '"') if token[0] == '"' else token[1:-1]
        return self.call(depth + 1) if self.peek(1) == "(" else self.word("a value")
