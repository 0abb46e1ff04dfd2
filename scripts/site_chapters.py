"""Turns a notebook into a chapter, by nbdev's directives.

nbdev's own `show_doc` runs each notebook's code again and prints module paths and source links, so
the definitions of exported cells are written here, from the exported module.
"""

import ast
import importlib
import inspect
import json
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import site_docstrings as text
from fastcore.nbio import mk_cell, read_nb, write_nb
from nbdev import processors
from nbdev.process import NBProcessor
from site_lessons import download_link, folded

OPENING = re.compile(r"# +(?P<title>.+)\s*(?P<summary>(?:>.*\n?)*)(?P<rest>(?s:.*))")
DIRECTIVES = [
    processors.strip_ansi,
    processors.hide_line,
    processors.filter_stream_,
    processors.rm_export,
    processors.clean_magics,
    processors.hide_,
]


def outline(name: str, thing: Any, here: Collection[str] = ()) -> str:
    """A signature and its docstring, and for a class a line on each method that is `here`."""
    methods = text.members(thing, internal=True) if inspect.isclass(thing) else {}
    lines = [
        f"- `.{method}{'' if isinstance(member, text.PROPERTIES) else '()'}` {text.summary(member)}"
        for method, member in methods.items()
        if method in here
    ]
    signature = text.code(text.signature(name, thing))
    listed = ["**Methods**", "\n".join(lines)] if lines else []
    return text.definition(signature, text.described(thing), *listed)


def definitions(source: str, module: str) -> str:
    """What a reader sees of an `export` cell: its public names, or all if none is public."""
    exported = importlib.import_module(f"nccbook.{module}".removesuffix(".__init__"))
    shown = {}
    for node in ast.parse(source).body:
        if isinstance(node, ast.ClassDef) and node.name == "_":  # methods, under `adds_to`
            owner = ast.unparse(node.decorator_list[0]).removeprefix("adds_to(").rstrip(")")
            for method in node.body:
                member = vars(getattr(exported, owner))[method.name]
                if text.docstring(member):
                    shown[method.name] = outline(f"{owner}.{method.name}", member)
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            if not hasattr(exported, node.name):
                raise SystemExit(f"{exported.__name__} has no {node.name}; run `make export`.")
            thing = getattr(exported, node.name)
            if text.docstring(thing):
                here = [getattr(part, "name", "") for part in node.body]
                shown[node.name] = outline(node.name, thing, here)
    public = [block for name, block in shown.items() if not name.startswith("_")]
    return "\n\n".join(public or shown.values())


def write_chapter(source: Path, target: Path, is_lesson: bool = False) -> tuple[str | None, str]:
    """Write the page for a notebook, and return the module that it exports and its title."""
    notebook = read_nb(source)
    opening = OPENING.match(notebook.cells[0].source) if notebook.cells else None
    if opening is None or notebook.cells[0].cell_type != "markdown":
        raise SystemExit(f"{source.name} must open with a Markdown cell that starts `# Title`.")
    front = {"title": opening["title"].strip()}
    if opening["summary"]:
        front["description"] = " ".join(re.sub(r"(?m)^>", "", opening["summary"]).split())
    fields = "".join(
        f"{key}: {json.dumps(value, ensure_ascii=False)}\n" for key, value in front.items()
    )
    cells = [mk_cell(f"---\n{fields}---", "raw"), mk_cell(opening["rest"], "markdown")]
    if is_lesson:
        cells.insert(1, download_link(source))

    module = None
    for cell in folded(notebook.cells[1:]):
        directives = cell.directives if cell.cell_type == "code" else {}
        module = directives.get("default_exp", module)
        if "export" in directives and "hide" not in directives:
            cell.remove_directives()
            # A cell with no docstring, such as one of constants, is best shown as it is.
            if outlines := definitions(cell.source, directives["export"] or module):
                cell = mk_cell(outlines, "markdown")
        cells.append(cell)
    notebook.cells = cells
    NBProcessor(nb=notebook, procs=DIRECTIVES, rm_directives="quarto").process()
    target.parent.mkdir(parents=True, exist_ok=True)
    write_nb(notebook, target)
    return module, front["title"]
