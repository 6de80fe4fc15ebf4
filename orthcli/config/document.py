"""A YAML document as people type it, with the line of every key.

Scalars stay text, and the schema decides what each means. So `yes` is a word, `007` keeps its
zeros and `1e-6` is a number, whatever YAML 1.1 would make of them.
"""

from __future__ import annotations

import codecs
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


@dataclass
class Document:
    content: dict[str, Any]
    name: str = "the config"
    path: Path | None = None
    origins: dict[Key, str] = field(default_factory=dict)  # "model.yaml, line 7" or "--set"
    overridden_keys: tuple[str, ...] = ()  # sorted

    def place(self, key: str | Key) -> str:
        """`mean.link (model.yaml, line 7)`. A key that is absent takes the line of its section."""
        parts = tuple(key.split(".")) if isinstance(key, str) else key
        known = (self.origins[parts[:n]] for n in range(len(parts), 0, -1) if parts[:n] in self.origins)
        origin, name = next(known, self.name if self.path else None), ".".join(map(str, parts))
        return f"{name} ({origin})" if origin else name

    def resolve(self, path: str) -> Path:
        """A relative path starts at the document's folder."""
        return (self.path.parent if self.path else Path()) / Path(path).expanduser()

    def section(self, *key: str | int) -> Document:
        """A mapping inside this one, as a document of its own that keeps its lines."""
        content: Any = self.content
        for part in key:
            content = content[part]
        origins = {inner[len(key) :]: origin for inner, origin in self.origins.items() if inner[: len(key)] == key}
        return Document(content, self.name, self.path, origins)

    def overridden(self, settings: Iterable[str], flag: str = "--set") -> Document:
        """A copy with each `KEY=VALUE` applied. An empty value removes the key."""
        return self.replaced([parse_setting(setting, flag) for setting in settings], flag)

    def replaced(self, changes: Iterable[tuple[str, Any]], origin: str) -> Document:
        """A copy with a new value at each dotted key, in turn. None removes the key."""
        content, origins, names = deepcopy(self.content), dict(self.origins), set(self.overridden_keys)
        for name, value in changes:
            key, section = tuple(name.split(".")), content
            for part in key[:-1]:
                if not isinstance(section.get(part), dict):
                    section[part] = {}
                section = section[part]
            origins = {inner: where for inner, where in origins.items() if inner[: len(key)] != key}
            if value is None:
                section.pop(key[-1], None)
            else:
                section[key[-1]], origins[key] = deepcopy(value), origin
            names.add(name)
        return Document(content, self.name, self.path, origins, tuple(sorted(names)))


def parse_setting(setting: str, flag: str) -> tuple[str, Any]:
    name, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not all(name.split(".")):
        raise InputError(f'{flag} "{setting}" is not KEY=VALUE. Write it like {flag} mean.link=probit.')
    # A formula may hold colons and hashes, so only what looks like YAML is parsed as such.
    return name, _Builder(flag).parse(text) if re.match(r"""[\[{"']|(null)?$""", text) else text


def dotted(section: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested mappings as one, with keys like mean.link."""
    flat: dict[str, Any] = {}
    for name, value in section.items():
        flat |= dotted(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {prefix + name: value}
    return flat


def open_document(source: str | Path | Mapping[str, Any] | Document) -> Document:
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
    builder = _Builder(path.name)
    content = builder.parse(_tidy(_decode(raw)))
    if not isinstance(content, dict):
        found = "is empty" if content is None else "holds no `key: value` lines"
        raise InputError(f"{path.name} {found}. {order} `orth init DATA` prints a config to start from.")
    return Document(content, path.name, path, builder.origins)


def plain(value: Any, depth: int = 0) -> Any:
    """A deep copy in built-in types, without the keys whose value is None."""
    if depth > limits.YAML_DEPTH:
        raise InputError(f"The config is nested more than {limits.YAML_DEPTH} levels deep. Flatten it.")
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items() if item is not None}
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item, depth + 1) for item in value]
    return str(value) if isinstance(value, Path) else value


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
    """Undo what editors and word processors do."""
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a\0")
    text = re.sub("[\u200b\ufeff]", "", re.sub("[\u00a0\u202f\u3000]", " ", text))
    text = re.sub(r"(?<!\w)[“„”]([^“”„\n]*)[”“](?!\w)", r'"\1"', text)
    text = re.sub(r"(?<!\w)[‘‚’]([^‘\n]*?)[’‘](?!\w)", r"'\1'", text)
    indent = min(map(len, re.findall(r"^ +(?=[^\s#])", text, re.MULTILINE)), default=2)
    text = re.sub(r"^[ \t]+", lambda match: match[0].expandtabs(indent), text, flags=re.MULTILINE)
    return re.sub(r"""(["'])\t\1|\t""", lambda match: match[0] if match[1] else " ", text)


class _Builder:
    """Turns YAML's nodes into plain values, within the limits."""

    def __init__(self, name: str) -> None:
        self.name, self.nodes = name, 0
        self.origins: dict[Key, str] = {}

    def parse(self, text: str) -> Any:
        try:
            self._check_events(text)
            documents = [self._build(node, ()) for node in yaml.compose_all(text, yaml.SafeLoader)]
        except yaml.YAMLError as error:
            mark = getattr(error, "problem_mark", None)
            where = f"{self.name}, line {mark.line + 1}," if mark else self.name
            problem = getattr(error, "problem", None) or getattr(error, "reason", "it holds unprintable characters")
            raise InputError(
                f"{where} is not valid YAML: {problem}. Check the indentation, put a space after each key's colon, "
                "and put quotes around a value that holds ': ' or starts with a symbol."
            ) from None
        documents = [document for document in documents if document is not None]
        if len(documents) > 1:
            raise InputError(f"{self.name} holds several YAML documents. Keep one, and remove the --- between them.")
        return documents[0] if documents else None

    def _check_events(self, text: str) -> None:
        """Composing recurses, so depth is measured on the flat stream of events first."""
        depth = 0
        for count, event in enumerate(yaml.parse(text, yaml.SafeLoader)):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            self._require_within(count, depth)

    def _require_within(self, nodes: int, depth: int) -> None:
        if nodes > limits.YAML_NODES or depth > limits.YAML_DEPTH:
            raise InputError(
                f"{self.name} is past the limit of {limits.YAML_NODES:,} values and {limits.YAML_DEPTH} levels, "
                "with its aliases expanded. Write the values out, without nested aliases."
            )

    def _build(self, node: yaml.Node, key: Key) -> Any:
        self.nodes += 1
        self._require_within(self.nodes, len(key))
        origin = f"{self.name}, line {node.start_mark.line + 1}"
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise InputError(f"{origin}, has the tag {node.tag}. Put quotes around a value that starts with !.")
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else node.value
        if isinstance(node, yaml.SequenceNode):
            for index, item in enumerate(node.value):
                self.origins[(*key, index)] = f"{self.name}, line {item.start_mark.line + 1}"
            return [self._build(item, (*key, index)) for index, item in enumerate(node.value)]
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name, item in node.value:
            origin = f"{self.name}, line {name.start_mark.line + 1}"
            if not isinstance(name, yaml.ScalarNode):
                raise InputError(f"{origin}, has a list or a mapping as a key. Put quotes around the value.")
            if name.value in own:
                earlier = self.origins[(*key, name.value)].rpartition(", ")[2]
                raise InputError(f'{origin}, repeats the key "{name.value}" from {earlier}. Keep one of them.')
            self.origins[(*key, name.value)] = origin
            value = self._build(item, (*key, name.value))
            if name.value == "<<" and isinstance(value, dict):
                merged |= value
            else:
                own[name.value] = value
        return merged | own
