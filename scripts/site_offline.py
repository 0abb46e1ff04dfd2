"""Makes the rendered site work from a folder, with no network: formulas and search."""

import os
import re
import shutil
import subprocess
from pathlib import Path

KATEX_PACKAGE = "katex@0.16.11"
KATEX_ONLINE = re.compile(r'(?<==")https://[\w.]+/npm/katex@[\d.]+/dist(?=/)')
DEBIAN_KATEX = Path("/usr/share/javascript/katex")
DEBIAN_LICENCE = Path("/usr/share/doc/libjs-katex/copyright")
NO_KATEX = f"""The site needs KaTeX to draw its formulas. Do one of these, and build again:
  install Node.js, whose npm will fetch {KATEX_PACKAGE};
  on Debian or Ubuntu, `apt-get install libjs-katex fonts-katex`;
  unpack a release of KaTeX, and set KATEX to the folder that holds katex.min.js."""

# A page opened from a folder may not fetch a file, but it may load a script.
FETCHED_INDEX = """const r = await fetch(offset + "search.json");
      index = await r.json();"""
SCRIPTED_INDEX = """await (window.searchLoaded ??= new Promise((onload, onerror) => {
        const script = document.createElement("script");
        document.head.append(Object.assign(script, { src: offset + "search.js", onload, onerror }));
      }));
      if (index) return;
      index = window.searchIndex;"""


def is_katex(folder: Path) -> bool:
    needed = ["katex.min.js", "katex.min.css", "fonts/KaTeX_Main-Regular.woff2"]
    return all((folder / name).is_file() for name in needed)


def katex_from_npm(folder: Path) -> Path:
    """Where KaTeX is once npm has installed it under `folder`, if npm is here and can."""
    if npm := shutil.which("npm"):
        options = ["--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund", "--silent"]
        patience = ["--fetch-retries=0", "--fetch-timeout=20000"]
        command = [npm, "install", "--prefix", folder, *options, *patience, KATEX_PACKAGE]
        if subprocess.run(command).returncode:
            print(f"npm could not install {KATEX_PACKAGE}; looking for Debian's copy.")
    return folder / "node_modules/katex/dist"


def find_katex(scratch: Path) -> Path:
    """The copy that KATEX names, or else npm's, or else Debian's."""
    if named := os.environ.get("KATEX"):
        if not is_katex(Path(named)):
            raise SystemExit(f"KATEX is {named}, which lacks KaTeX or its fonts.\n{NO_KATEX}")
        return Path(named)
    for folder in (katex_from_npm(scratch), DEBIAN_KATEX):
        if is_katex(folder):
            return folder
    raise SystemExit(NO_KATEX)


def bring_katex(site: Path, katex: Path) -> None:
    """Copy KaTeX into the site, and point the pages at the copy."""
    home = site / "site_libs/katex"
    for folder in ("fonts", "contrib"):
        (home / folder).mkdir(parents=True)
    # Browsers take the first format that the style sheet offers, which is WOFF2.
    for file in [katex / "katex.min.js", katex / "katex.min.css", *katex.glob("fonts/*.woff2")]:
        shutil.copyfile(file, home / file.relative_to(katex))
    # Debian's copy has this one under its plain name only.
    shutil.copyfile(max(katex.glob("contrib/auto-render*.js")), home / "contrib/auto-render.min.js")
    licence = DEBIAN_LICENCE if katex == DEBIAN_KATEX else katex.parent / "LICENSE"
    if licence.is_file():
        shutil.copyfile(licence, home / "LICENSE")
    for page in site.rglob("*.html"):
        address = Path(os.path.relpath(home, page.parent)).as_posix()
        html, changes = KATEX_ONLINE.subn(address, page.read_text(encoding="utf-8"))
        if changes:
            page.write_text(html, encoding="utf-8")


def search_without_a_server(site: Path) -> None:
    """Turn the search index into a script, which is loaded when the reader first searches."""
    index, program = site / "search.json", site / "site_libs/smalldocs.js"
    code = program.read_text(encoding="utf-8")
    if FETCHED_INDEX not in code:
        raise SystemExit(f"smalldocs loads its search index in a new way: mend {__file__}.")
    program.write_text(code.replace(FETCHED_INDEX, SCRIPTED_INDEX), encoding="utf-8")
    script = f"window.searchIndex = {index.read_text(encoding='utf-8')};\n"
    (site / "search.js").write_text(script, encoding="utf-8")
    index.unlink()
