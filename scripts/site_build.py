"""Builds the site in _site: runs the notebooks in a copy, renders them, and checks every link."""

import argparse
import functools
import json
import os
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import yaml
from site_chapters import write_chapter
from site_lessons import COURSE
from site_offline import bring_katex, find_katex, search_without_a_server
from site_reference import INDEX, Reference

ROOT = Path(__file__).resolve().parent.parent
STAGE, SITE = ROOT / "_stage", ROOT / "_site"
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
LOADED_BY_CSS = re.compile(r"""(?:url\(|@import)\s*["']?((?:https?:)?//[^"')\s]+)""")
FRONT_DOOR = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<title>nccbook</title>
<meta http-equiv="refresh" content="0; url=nbs/index.html">
<a href="nbs/index.html">nccbook</a>
</html>
"""


def stop_for(problems: list[str], heading: str) -> None:
    if problems:
        sys.exit("\n  ".join([heading, *problems]))


def tool(name: str) -> Path:
    return Path(sys.executable).with_name(name)


def pages_of(entry: Any) -> list[str]:
    """The pages that an entry of the sidebar lists, in order."""
    if isinstance(entry, str):
        return [entry]
    if isinstance(entry, dict):
        return pages_of(entry.get("href", [])) + pages_of(entry.get("contents", []))
    return [page for item in entry for page in pages_of(item)]


def without(entries: list[Any], absent: list[str]) -> list[Any]:
    kept = []
    for entry in entries:
        if isinstance(entry, dict) and "contents" in entry:
            entry = entry | {"contents": without(entry["contents"], absent)}
        if set(pages_of(entry)) - set(absent):
            kept.append(entry)
    return kept


def configuration(notebooks: list[str], draft: bool) -> dict[str, Any]:
    """_quarto.yml, whose sidebar must list each notebook once. A draft's is made to fit."""
    config = yaml.safe_load((ROOT / "_quarto.yml").read_text(encoding="utf-8"))
    sidebar = config["website"]["sidebar"]
    listed = pages_of(sidebar)
    unlisted = [page for page in notebooks if page not in listed]
    absent = [page for page in listed if page not in [*notebooks, INDEX]]
    problems = [f"{page} is not in the sidebar" for page in unlisted]
    problems += [f"{page} is in the sidebar, but does not exist" for page in absent]
    problems += [f"{page} is listed twice" for page in set(listed) if listed.count(page) > 1]
    if not draft:
        stop_for(problems, "Mend the sidebar in _quarto.yml, or pass --draft for now:")
    for problem in problems:
        print(f"draft: {problem}")
    extra = {"section": "Not yet listed", "contents": unlisted}
    sidebar["contents"] = without([*sidebar["contents"], extra], absent)
    return config


def clear_outputs(notebook: Path) -> None:
    content = json.loads(notebook.read_text(encoding="utf-8"))
    for cell in content["cells"]:
        if cell["cell_type"] == "code":
            cell["outputs"] = []
    notebook.write_text(json.dumps(content), encoding="utf-8")


def run_afresh(notebooks: list[str], copy: Path, jobs: int) -> None:
    """Run the notebooks in a copy of the project, since some read results from beside nbs/."""

    def left_out(folder: str, names: list[str]) -> list[str]:
        top = ("_", "build", "dist", "nccbook", "venv") if Path(folder) == ROOT else ()
        return [name for name in names if name.startswith((".", *top))]

    shutil.copytree(ROOT, copy, ignore=left_out)
    print(f"Running {len(notebooks)} notebooks, {jobs} at a time.", flush=True)
    for name in notebooks:
        clear_outputs(copy / name)
    command = [tool("nbdev-test"), "--save", "--n-workers", str(jobs), copy / "nbs"]
    if subprocess.run(command, cwd=copy, env=os.environ | ONE_THREAD).returncode:
        sys.exit("The notebooks named above failed.")


def stage(source: Path, notebooks: list[str], project: Path, config: dict[str, Any]) -> None:
    """Lay out what the renderer reads: chapters, reference pages, pictures and settings."""
    shutil.copytree(source / "nbs", project / "nbs", ignore=shutil.ignore_patterns(".*", "*.ipynb"))
    chapters = {}
    for name in notebooks:
        module, title = write_chapter(source / name, project / name, name.startswith(COURSE))
        if module:
            chapters[module] = name, title
    Reference().write(project, chapters)
    shutil.copy(ROOT / config["format"]["html"]["css"], project)
    (project / "_quarto.yml").write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")


def render(project: Path, katex: Path) -> bool:
    """Render into _site, and say whether the renderer was content."""
    command = [tool("smalldocs"), "render", "--strict", "--quiet"]
    content = subprocess.run(command, cwd=project).returncode == 0
    if not (project / "_site").is_dir():
        sys.exit("The site could not be rendered.")
    shutil.rmtree(SITE, ignore_errors=True)
    shutil.move(project / "_site", SITE)
    (SITE / "index.html").write_text(FRONT_DOOR, encoding="utf-8")
    bring_katex(SITE, katex)
    search_without_a_server(SITE)
    return content


class Page(HTMLParser):
    """The addresses that a page refers to, those that it loads, and the anchors that it offers."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.links: set[str] = set()
        self.loads: set[str] = set()
        self.anchors: set[str] = set()
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.links.update(value for key, value in attrs if value and key in ("href", "src"))
        loading = ("src", "data", "poster") if tag == "a" else ("src", "data", "poster", "href")
        self.loads.update(value for key, value in attrs if value and key in loading)
        self.anchors.update(value for key, value in attrs if value and key == "id")


def broken_links(site: Path) -> list[str]:
    """Links that reach no file or no heading from a folder, and whatever is loaded from outside."""
    read, broken = functools.cache(Page), []
    for path in sorted(site.rglob("*.css")):
        outside = LOADED_BY_CSS.findall(path.read_text(encoding="utf-8"))
        broken += [f"{path.relative_to(site)}: loads {link} from outside" for link in outside]
    for path in sorted(site.rglob("*.html")):
        outside = sorted(link for link in read(path).loads if urlsplit(link).netloc)
        broken += [f"{path.relative_to(site)}: loads {link} from outside" for link in outside]
        for link in sorted(read(path).links):
            address = urlsplit(link)
            if address.scheme or address.netloc:
                continue
            target = Path(os.path.normpath(path.parent / unquote(address.path or path.name)))
            found = target.is_file() and target.is_relative_to(site)
            if found and address.fragment and target.suffix == ".html":
                found = unquote(address.fragment) in read(target).anchors
            if not found:
                broken.append(f"{path.relative_to(site)}: {link}")
    return broken


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--saved", action="store_true", help="use the outputs saved in nbs/")
    parser.add_argument(
        "--draft", action="store_true", help="let an unfinished sidebar and broken links pass"
    )
    parser.add_argument(
        "--jobs", type=int, default=min(os.cpu_count() or 1, 8), help="notebooks to run at a time"
    )
    options = parser.parse_args()

    paths = [path.relative_to(ROOT) for path in sorted(ROOT.glob("nbs/**/*.ipynb"))]
    notebooks = [path.as_posix() for path in paths if ".ipynb_checkpoints" not in path.parts]
    config = configuration(notebooks, options.draft)
    shutil.rmtree(STAGE, ignore_errors=True)
    katex = find_katex(STAGE / "npm")
    source = ROOT if options.saved else STAGE / "run"
    if not options.saved:
        run_afresh(notebooks, source, options.jobs)
    stage(source, notebooks, STAGE / "book", config)
    content = render(STAGE / "book", katex)
    broken = broken_links(SITE)
    if not options.draft:
        stop_for(broken, "Broken links:")
        if not content:
            sys.exit("The renderer reported the problems above.")
    for link in broken:
        print(f"draft: broken link in {link}")
    print("The site is in _site. To read it, open _site/index.html in a browser.")


if __name__ == "__main__":
    main()
