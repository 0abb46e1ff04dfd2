"""The reference: a page for each public name, and an index of them by layer."""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import site_docstrings as text

import nccbook

INDEX = "nbs/reference/index.qmd"
GROUPS = {
    "files": "Files",
    "data": "Data",
    "dag": "Causal graphs",
    "design": "Design",
    "weights": "Weights",
    "inference": "Inference",
    "models": "Models",
    "evaluation": "Evaluation",
    "longitudinal": "Longitudinal markers",
    "simulation": "Simulation",
    "reporting": "Reporting",
    "errors": "Errors and warnings",
}


@dataclasses.dataclass(frozen=True)
class Entry:
    """A documented object. A result class is named without `ncc.`, as nobody builds one."""

    name: str
    thing: Any

    @property
    def module(self) -> str:
        name = self.thing.__name__ if inspect.ismodule(self.thing) else self.thing.__module__
        return name.removeprefix("nccbook.")

    @property
    def is_result(self) -> bool:
        return not self.name.startswith("ncc.")

    @property
    def page(self) -> str:
        # Classes live apart because `Roc` and `roc` are one name on some file systems.
        folder = "classes/" if inspect.isclass(self.thing) else ""
        return f"nbs/reference/{folder}{self.name.removeprefix('ncc.').replace('.', '/')}.qmd"


def link(label: str, target: str, page: str) -> str:
    return f"[{label}]({posixpath.relpath(target, posixpath.dirname(page))})"


def public() -> Iterator[Entry]:
    for name in nccbook.__all__:
        thing = getattr(nccbook, name)
        yield Entry(f"ncc.{name}", thing)
        if inspect.ismodule(thing):
            for inner in thing.__all__:
                if inspect.isfunction(getattr(thing, inner)):
                    yield Entry(f"ncc.{name}.{inner}", getattr(thing, inner))


def library_classes() -> dict[str, type]:
    found = {}
    for info in pkgutil.walk_packages(nccbook.__path__, "nccbook."):
        if info.name.split(".")[1] in GROUPS:
            for name, kind in inspect.getmembers(
                importlib.import_module(info.name), inspect.isclass
            ):
                if kind.__module__ == info.name and not name.startswith("_"):
                    found[name] = kind
    return found


def lineage(kind: type) -> list[type]:
    return [base for base in kind.__mro__ if base.__module__.startswith("nccbook.")]


def returned(function: Any, classes: dict[str, type]) -> list[type]:
    """The library's classes that a return annotation names, imported for typing alone or not."""
    function = text.function_of(function)
    words = re.findall(r"\w+", str(function.__annotations__.get("return", "")))
    named = [function.__globals__.get(word, classes.get(word)) for word in words if word in classes]
    return [kind for kind in named if inspect.isclass(kind) and lineage(kind)]


class Reference:
    """The public names, and the classes that they and their methods return."""

    def __init__(self) -> None:
        self.classes = library_classes()
        self.entries = {entry.thing: entry for entry in public()}
        waiting = list(self.entries)
        while waiting:
            thing = waiting.pop()
            calls = [thing] if inspect.isfunction(thing) else []
            if inspect.isclass(thing):
                every = [
                    member for base in lineage(thing) for member in text.members(base).values()
                ]
                calls = [member for member in every if not isinstance(member, text.PROPERTIES)]
            for kind in (kind for call in calls for kind in returned(call, self.classes)):
                if kind not in self.entries:
                    self.entries[kind] = Entry(kind.__name__, kind)
                    waiting.append(kind)

    def link_to(self, thing: Any, page: str) -> str:
        entry = self.entries[thing]
        return link(f"`{entry.name}`", entry.page, page)

    def table(self, entries: list[Entry], page: str) -> str:
        rows = [
            f"| {self.link_to(entry.thing, page)} | {text.summary(entry.thing)} |"
            for entry in entries
        ]
        return "\n".join(["::: {.names}", "| Name | What it is |", "| --- | --- |", *rows, "\n:::"])

    def call(self, name: str, thing: Any, page: str) -> list[str]:
        blocks = [text.code(text.signature(name, thing)), text.described(thing)]
        if not inspect.isclass(thing):
            kinds = [kind for kind in returned(thing, self.classes) if kind in self.entries]
            if kinds:
                links = ", ".join(self.link_to(kind, page) for kind in dict.fromkeys(kinds))
                blocks.append(f"The result is described under {links}.")
        return blocks

    def class_blocks(self, entry: Entry) -> Iterator[str]:
        kind, page = entry.thing, entry.page
        if entry.is_result:
            yield text.described(kind)
        else:
            yield from self.call(entry.name, kind, page)
        documented = [base for base in lineage(kind)[1:] if base in self.entries]
        if documented:
            yield f"It is a kind of {self.link_to(documented[0], page)}: that page applies too."
        elsewhere = lineage(documented[0]) if documented else []
        own = [base for base in reversed(lineage(kind)) if base not in elsewhere]
        fields = [
            f"- `{name}: {hint}`"
            for base in own
            for name, hint in inspect.get_annotations(base).items()
            if not name.startswith("_")
        ]
        if fields and "Attributes:" not in text.docstring(kind):
            yield "**Attributes**\n\n" + "\n".join(fields)
        methods = {name: member for base in own for name, member in text.members(base).items()}
        for name, member in methods.items():
            yield f"## `{name}` {{#{name}}}"
            yield from self.call(f"{kind.__name__}.{name}", member, page)

    def page(self, entry: Entry, chapter: str, title: str) -> str:
        blocks = [
            f"{link('Reference', INDEX, entry.page)} · defined in the chapter "
            f"{link(title, chapter, entry.page)}"
        ]
        if inspect.ismodule(entry.thing):
            inside = [e for e in self.entries.values() if e.name.startswith(f"{entry.name}.")]
            blocks += [text.described(entry.thing), self.table(inside, entry.page)]
        elif inspect.isclass(entry.thing):
            blocks += self.class_blocks(entry)
        else:
            blocks += self.call(entry.name, entry.thing, entry.page)
        return document(entry.name, blocks)

    def index(self) -> str:
        blocks = [
            "Everything that `import nccbook as ncc` offers, in the order of an analysis. A name "
            "without `ncc.` is a kind of result: a function returns it, and its page says what you "
            "can do with it."
        ]
        groups: dict[str, list[Entry]] = {layer: [] for layer in GROUPS}
        for entry in sorted(self.entries.values(), key=lambda e: (e.is_result, e.name)):
            groups.setdefault(entry.module.split(".")[0], []).append(entry)
        for layer, entries in groups.items():
            if entries:
                blocks += [f"## {GROUPS.get(layer, layer.title())}", self.table(entries, INDEX)]
        return document("Every public name", blocks)

    def write(self, project: Path, chapters: dict[str, tuple[str, str]]) -> None:
        """Write the pages; `chapters` gives the path and title of each module's notebook."""
        pages = {INDEX: self.index()}
        for entry in self.entries.values():
            if entry.page in pages:
                raise SystemExit(f"Two public classes are called {entry.name}: rename one.")
            pages[entry.page] = self.page(entry, *chapters[entry.module])
        for name, content in pages.items():
            (project / name).parent.mkdir(parents=True, exist_ok=True)
            (project / name).write_text(content, encoding="utf-8")
        # smalldocs turns these names into links wherever they stand in backticks.
        symbols = {
            name: f"/{entry.page}"
            for entry in self.entries.values()
            for name in (entry.name, entry.name.removeprefix("ncc."))
        }
        (project / "_symbols.json").write_text(json.dumps(symbols), encoding="utf-8")


def document(title: str, blocks: list[str]) -> str:
    return "\n\n".join([f"---\ntitle: {json.dumps(title)}\n---", *filter(None, blocks)]) + "\n"
