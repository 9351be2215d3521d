"""Reading a user's YAML: within limits, without YAML 1.1's surprises, and with the line of every value."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from orchestrator.common.console import warn
from workers.ecg.io.decode import decode_text, detect_encoding
from workers.errors import UserError, explain_os_errors

MAX_BYTES = 2**20
MAX_DEPTH = 16
MAX_VALUES = 100_000  # with every alias written out

Place = tuple[str | int, ...]

_TAG = "tag:yaml.org,2002:"


class _Loader(yaml.SafeLoader):
    """Plain scalars as in YAML 1.2: `1e-3` is a number; `off`, `010` and `2024-01-01` are text."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012


for _kind, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,99})",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(_TAG + _kind, re.compile(rf"(?:{_pattern})\Z"), None)


@dataclass(frozen=True)
class Document:
    name: str  # for messages
    content: Any
    lines: dict[Place, int]

    def error(self, place: Place, problem: str) -> UserError:
        """An error that names the file, the line and the path of keys."""
        known = (self.lines[place[:n]] for n in range(len(place), 0, -1) if place[:n] in self.lines)
        line = next(known, None)
        path = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in place).lstrip(".")
        where = ", ".join(filter(None, [self.name, f"line {line}" if line else "", path]))
        return UserError(f"{where}: {problem}")


def read_yaml(path: Path) -> Document:
    with explain_os_errors(f"read {path}"), path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise UserError(f"{path} is larger than {MAX_BYTES >> 20} MiB, the limit for a sweep file.")
    text = decode_text(raw, str(path))
    if detect_encoding(raw) == "cp1252":
        warn(
            f"{path} is not UTF-8, and was read as Windows-1252. If its letters look wrong, save it as UTF-8."
        )
    return parse_yaml(text, str(path))


def parse_yaml(text: str, name: str) -> Document:
    text = text.replace("\u00a0", " ")  # as pasted from a web page; YAML would take it for part of a word
    try:
        _check_size(text, name)
        document = Document(name, yaml.load(text, _Loader), {})
        _note_lines(yaml.compose(text, _Loader), (), document)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Indent with spaces, not tabs." if "'\\t'" in str(error.problem) else ""
        problem = ", ".join(filter(None, [error.context, error.problem]))
        raise UserError(f"{name}{line}: not valid YAML ({problem}).{hint}") from error
    except (yaml.YAMLError, ValueError) as error:
        raise UserError(f"{name}: not valid YAML ({str(error).splitlines()[0]}).") from error
    return document


def _check_size(text: str, name: str) -> None:
    """Measure the document as if its aliases were written out, without building it."""
    anchors: dict[str | None, tuple[int, int]] = {}  # name -> values, depth
    opened: list[tuple[str | None, int]] = []  # anchor, values before it
    deepest = [0]  # the depth reached inside each open collection
    values = 0
    for event in yaml.parse(text, _Loader):
        where = f"{name}, line {event.start_mark.line + 1}" if event.start_mark else name
        if (tag := getattr(event, "tag", None)) not in (None, _TAG + "str"):
            raise UserError(f"{where}: a sweep file takes plain values, not the tag '{tag}'.")
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            deepest.append(len(opened))
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, before), depth = opened.pop(), deepest.pop()
            anchors[anchor] = (values - before, depth - len(opened))
            deepest[-1] = max(deepest[-1], depth)
        elif isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in opened):
                raise UserError(f"{where}: the alias *{event.anchor} contains itself.")
            size, depth = anchors.get(event.anchor, (1, 0))
            values += size
            deepest[-1] = max(deepest[-1], len(opened) + depth)
        elif isinstance(event, yaml.ScalarEvent):
            values += 1
        if deepest[-1] > MAX_DEPTH:
            raise UserError(f"{where}: nested more than {MAX_DEPTH} levels deep, which is the limit.")
        if values > MAX_VALUES:
            raise UserError(
                f"{where}: more than {MAX_VALUES:,} values, aliases included, which is the limit."
            )


def _note_lines(node: yaml.Node | None, place: Place, document: Document) -> None:
    if isinstance(node, yaml.SequenceNode):
        for index, item in enumerate(node.value):
            document.lines[(*place, index)] = item.start_mark.line + 1
            _note_lines(item, (*place, index), document)
    elif isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            inner = (*place, str(key.value))
            first = document.lines.get(inner)
            document.lines[inner] = key.start_mark.line + 1
            if first is not None:
                raise document.error(inner, f"this key is already on line {first}. Keep one of the two.")
            _note_lines(value, inner, document)
