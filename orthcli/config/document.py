"""A YAML document as people type it, with the line of every key.

Scalars stay text, and the schema decides what each means. So `yes` is a word, `007` keeps its
zeros and `1e-6` is a number, whatever YAML 1.1 would make of them.
"""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from orthcli import limits
from orthcli.errors import InputError

Key = tuple[str | int, ...]

_WIDEST_TAB = 16  # spaces


@dataclass
class Document:
    """The content of a config as plain values, with the place that each key came from."""

    content: dict[str, Any]
    name: str = "the config"
    path: Path | None = None
    origins: dict[Key, str] = field(default_factory=dict)  # "model.yaml, line 7" or "--set"
    overridden_keys: tuple[str, ...] = ()  # sorted
    recorded_preset: dict[str, Any] | None = None  # what `small_sample` chose in a stored fit, until a key changes

    def place(self, key: str | Key) -> str:
        """Name a key and its place, like `mean.link (model.yaml, line 7)`. An absent key takes its section's line."""
        parts = tuple(key.split(".")) if isinstance(key, str) else key
        known = (self.origins[parts[:n]] for n in range(len(parts), 0, -1) if parts[:n] in self.origins)
        origin = next(known, self.name if self.path else None)
        name = ".".join(map(str, parts))
        return f"{name} ({origin})" if origin else name

    def line_places(self, key: str) -> tuple[str, ...]:
        """Name a key once for each line that its value was written on."""
        lines = [origin for inner, origin in self.origins.items() if inner[:-1] == tuple(key.split("."))]
        return tuple(f"{key} ({origin})" for origin in lines) or (self.place(key),)

    def resolve(self, path: str) -> Path:
        """Find a path that the document names. A relative one starts at the document's folder."""
        return (self.path.parent if self.path else Path()) / os.path.expanduser(path)

    def section(self, *key: str | int) -> Document:
        """Return a mapping inside this one, as a document of its own that keeps its lines."""
        content: Any = self.content
        for part in key:
            content = content[part]
        origins = {inner[len(key) :]: origin for inner, origin in self.origins.items() if inner[: len(key)] == key}
        return Document(content, self.name, self.path, origins)

    def overridden(self, settings: Iterable[str], flag: str = "--set") -> Document:
        """Return a copy with each `KEY=VALUE` applied. An empty value removes the key."""
        return self.replaced([parse_setting(setting, flag) for setting in settings], flag)

    def replaced(self, changes: Iterable[tuple[str, Any]], origin: str) -> Document:
        """Return a copy with a new value at each dotted key, in turn. None removes the key."""
        content = deepcopy(self.content)
        names = set(self.overridden_keys)
        # Each origin and each change has a turn, and a change cancels the earlier origins at or under its key.
        origins = {key: (0, where) for key, where in self.origins.items()}
        changed: dict[Key, int] = {}
        for turn, (name, value) in enumerate(changes, 1):
            key = tuple(name.split("."))
            _Budget(f"A key of {origin}").spend(depth=len(key))
            section = content
            for part in key[:-1]:
                if not isinstance(section.get(part), dict):
                    section[part] = {}
                section = section[part]
            if value is None:
                section.pop(key[-1], None)
            else:
                section[key[-1]] = deepcopy(value)
                origins[key] = (turn, origin)
            changed[key] = turn
            names.add(name)
        current = {
            key: where
            for key, (turn, where) in origins.items()
            if all(changed.get(key[:length], 0) <= turn for length in range(1, len(key) + 1))
        }
        preset = None if changed else self.recorded_preset
        return Document(content, self.name, self.path, current, tuple(sorted(names)), preset)


def parse_setting(setting: str, flag: str) -> tuple[str, Any]:
    """Split a command line's `KEY=VALUE` into the dotted key and its value."""
    name, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not all(name.split(".")):
        raise InputError(f'{flag} "{setting}" is not KEY=VALUE. Write it like {flag} mean.link=probit.')
    # A formula may hold colons and hashes, so only what looks like YAML is parsed as such.
    if re.match(r"""[\[{"']|(null)?$""", text):
        return name, _YamlReader(flag, text).parse()
    return name, text


def dotted(section: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Flatten nested mappings into one, with keys like mean.link."""
    flat: dict[str, Any] = {}
    for name, value in section.items():
        flat |= dotted(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {prefix + name: value}
    return flat


def open_document(source: str | Path | Mapping[str, Any] | Document) -> Document:
    """Read a config from a YAML file, or take it from a mapping."""
    if isinstance(source, Document):
        return source
    if isinstance(source, Mapping):
        return Document(plain(source))
    if not isinstance(source, str | Path):
        raise InputError(f"The config must be a path or a mapping, not {type(source).__name__}.")
    path = Path(source)
    try:
        with path.open("rb") as file:
            raw = file.read(limits.YAML_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read the config {path}: {getattr(error, 'strerror', error)}. Check the path."
        ) from None
    order = "The config comes first on the command line, and the data second."
    if len(raw) > limits.YAML_BYTES:
        raise InputError(f"{path.name} is larger than a config may be, {limits.YAML_BYTES:,} bytes. {order}")
    text = _tidy(_decode(raw))
    if len(text) > 2 * limits.YAML_BYTES:
        raise InputError(f"{path.name} is larger than a config may be, with its tabs expanded. Indent it less.")
    reader = _YamlReader(path.name, text)
    content = reader.parse()
    if not isinstance(content, dict):
        found = "is empty" if content is None else "holds no `key: value` lines"
        raise InputError(f"{path.name} {found}. {order} `orth init DATA` prints a config to start from.")
    return Document(content, path.name, path, reader.origins)


def plain(value: Any) -> Any:
    """Make a deep copy in built-in types, without the keys whose value is None."""
    budget = _Budget("The config")

    def copy(value: Any, depth: int) -> Any:
        if hasattr(value, "tolist"):
            value = value.tolist()
        budget.spend(depth, value if isinstance(value, str) else "")
        if isinstance(value, Mapping):
            return {str(key): copy(item, depth + 1) for key, item in value.items() if item is not None}
        if isinstance(value, list | tuple):
            return [copy(item, depth + 1) for item in value]
        return str(value) if isinstance(value, Path) else value

    return copy(value, 0)


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32", "replace")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:  # a wrong guess can only misspell a name, and that is an error later
        return raw.decode("cp1252", "replace")


def _tidy(text: str) -> str:
    """Undo the line endings, odd spaces, curly quotes and tabs that editors and word processors leave."""
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a\0")
    text = re.sub("[\u200b\ufeff]", "", re.sub("[\u00a0\u202f\u3000]", " ", text))
    text = re.sub(r"(?<!\w)[“„”]([^“”„\n]*)[”“](?!\w)", r'"\1"', text)
    text = re.sub(r"(?<!\w)[‘‚’]((?:[^‘‚’\n]|(?<=\w)’(?=\w))*)[’‘](?!\w)", r"'\1'", text)
    indent = min(map(len, re.findall(r"^ +(?=[^\s#])", text, re.MULTILINE)), default=2)
    text = re.sub(r"^[ \t]+", lambda match: match[0].expandtabs(min(indent, _WIDEST_TAB)), text, flags=re.MULTILINE)
    return re.sub(r"""(["'])\t\1|\t""", lambda match: match[0] if match[1] else " ", text)


class _Budget:
    """Counts what a config holds with its aliases expanded, and refuses it once that is past a limit."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.values = 0
        self.characters = 0

    def spend(self, depth: int, text: str = "") -> None:
        """Count one more value."""
        self.values += 1
        if depth > limits.YAML_DEPTH:
            raise InputError(
                f"{self.name} is nested more than {limits.YAML_DEPTH} levels deep, which is past the limit. Flatten it."
            )
        if self.values > limits.YAML_NODES:
            self._refuse(f"{limits.YAML_NODES:,} values")
        self.spend_text(text)

    def spend_text(self, text: str) -> None:
        """Count the characters of a key or a value."""
        self.characters += len(text)
        if self.characters > limits.YAML_CHARACTERS:
            self._refuse(f"{limits.YAML_CHARACTERS:,} characters")

    def _refuse(self, limit: str) -> None:
        raise InputError(
            f"{self.name} is past the limit of {limit}, with any aliases expanded. Use fewer values or aliases."
        )


class _YamlReader:
    """Turns YAML's nodes into plain values, within the limits."""

    def __init__(self, name: str, text: str) -> None:
        self.name = name
        self.text = text
        self.budget = _Budget(name)
        self.origins: dict[Key, str] = {}

    def parse(self) -> Any:
        """Return the text's one document, or None if it has none."""
        try:
            self._check_events()
            documents = [self._build(node, ()) for node in yaml.compose_all(self.text, yaml.SafeLoader)]
        except yaml.YAMLError as error:
            mark = getattr(error, "problem_mark", None)
            where = f"{self.name}, line {mark.line + 1}," if mark else self.name
            problem = getattr(error, "problem", None) or getattr(error, "reason", "it holds unprintable characters")
            raise InputError(f"{where} is not valid YAML: {problem}. {_syntax_advice(error)}") from None
        documents = [document for document in documents if document is not None]
        if len(documents) > 1:
            raise InputError(f"{self.name} holds several YAML documents. Keep one, and remove the --- between them.")
        return documents[0] if documents else None

    def _check_events(self) -> None:
        """Refuse text that is nested too deep, from the flat stream of events, since composing it recurses."""
        budget = _Budget(self.name)
        depth = 0
        for event in yaml.parse(self.text, yaml.SafeLoader):
            if isinstance(event, yaml.CollectionStartEvent):
                depth += 1
            elif isinstance(event, yaml.CollectionEndEvent):
                depth -= 1
            budget.spend(depth)

    def _origin(self, node: yaml.Node) -> str:
        return f"{self.name}, line {node.start_mark.line + 1}"

    def _build(self, node: yaml.Node, key: Key) -> Any:
        self.budget.spend(len(key))
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise InputError(
                f"{self._origin(node)}, has the tag {node.tag}. Put quotes around a value that starts with !."
            )
        if isinstance(node, yaml.SequenceNode):
            return self._build_list(node, key)
        if isinstance(node, yaml.MappingNode):
            return self._build_section(node, key)
        self.budget.spend_text(node.value)
        self._record_lines(node, key)
        # A list has no use for "nothing", so NULL or ~ there is the word typed, such as a mark of a missing value.
        is_word = bool(key) and isinstance(key[-1], int) and node.value != ""
        return None if node.tag.endswith(":null") and not is_word else node.value

    def _record_lines(self, node: yaml.Node, key: Key) -> None:
        """Give each line of a value that has several an origin of its own, as if they were a list."""
        style = getattr(node, "style", None)
        if style in ("'", '"') and "\n" in node.value:
            return  # a program wrote it, and its lines are not the file's
        first = node.start_mark.line + (style in ("|", ">"))
        last = node.start_mark.line + self.text[node.start_mark.index : node.end_mark.index].rstrip().count("\n")
        if last > node.start_mark.line:
            for index, line in enumerate(range(first, last + 1)):
                self.origins[(*key, index)] = f"{self.name}, line {line + 1}"

    def _build_list(self, node: yaml.SequenceNode, key: Key) -> list[Any]:
        items = []
        for index, item in enumerate(node.value):
            self.origins[(*key, index)] = self._origin(item)
            items.append(self._build(item, (*key, index)))
        if node.flow_style:
            self._check_list_commas(node.value)
        return items

    def _build_section(self, node: yaml.MappingNode, key: Key) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for index, (name, item) in enumerate(node.value):
            if node.flow_style and index > 0:
                self._check_section_comma(node.value[index - 1][1], name, item)
            origin = self._origin(name)
            if not isinstance(name, yaml.ScalarNode):
                raise InputError(f"{origin}, has a list or a mapping as a key. Put quotes around the value.")
            if name.value in own:
                earlier = self.origins[(*key, name.value)].rpartition(", ")[2]
                raise InputError(f'{origin}, repeats the key "{name.value}" from {earlier}. Keep one of them.')
            self.budget.spend_text(name.value)
            self.origins[(*key, name.value)] = origin
            value = self._build(item, (*key, name.value))
            if name.value == "<<" and isinstance(value, dict):
                merged |= value
            else:
                own[name.value] = value
        return merged | own

    def _check_list_commas(self, items: list[yaml.Node]) -> None:
        """Refuse `[poly(x, 2)]`, which YAML reads as the two items `poly(x` and `2)`."""
        opening = None
        for item in items:
            if opening and _unclosed(item) < 0:
                self._refuse_comma(opening)
            if not opening and _unclosed(item) > 0:
                opening = item

    def _check_section_comma(self, before: yaml.Node, name: yaml.Node, item: yaml.Node) -> None:
        """Refuse `{formula: y ~ poly(x, 2)}`, in which YAML reads `2)` as a key that follows the value `before`."""
        if not _is_unquoted(before):
            return
        is_empty = _is_unquoted(item) and item.value == ""
        lacks_colon = is_empty and ":" not in self.text[name.end_mark.index : item.start_mark.index]
        lacks_space = _is_unquoted(name) and re.match(r"\w+:", name.value)  # a slip of another kind: link:logit
        if (_unclosed(before) > 0 and _unclosed(name) < 0) or (lacks_colon and not lacks_space):
            self._refuse_comma(before)

    def _refuse_comma(self, value: yaml.Node) -> None:
        raise InputError(
            f'{self._origin(value)}, has a comma after "{value.value[-80:]}", and inside braces or brackets a comma '
            "ends the value. A formula or other value with a comma needs quotes there, like "
            "{formula: 'y ~ poly(x, 2)'}. Several values need brackets of their own, like {within: [a, b]}."
        )


def _is_unquoted(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and node.style is None


def _unclosed(node: yaml.Node) -> int:
    """How many more parentheses an unquoted value opens than it closes."""
    return node.value.count("(") - node.value.count(")") if _is_unquoted(node) else 0


def _syntax_advice(error: yaml.YAMLError) -> str:
    context = getattr(error, "context", None) or ""
    problem = getattr(error, "problem", None) or ""
    if "'`'" in problem:
        return "Remove any ``` lines copied with the config, and put quotes around a value that starts with a backtick."
    if "flow" in context:
        return (
            "Check that each brace and bracket is closed. Inside them, a value that holds a comma, a bracket or a "
            "brace needs quotes, like {formula: 'y ~ poly(x, 2)'}."
        )
    if "double-quoted" in context and "escape" in problem:
        return "Inside double quotes a backslash starts an escape. Put a Windows path in single quotes, or in none."
    return (
        "Check the indentation, put a space after each key's colon, and put quotes around a value that holds ': ' or "
        "starts with a symbol."
    )
