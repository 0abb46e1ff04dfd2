"""The package as a user installs it, away from the checkout. Run by `make test-install`.

The file's name keeps it out of a plain `pytest`. The three sources share one environment, so that
the dependencies are installed once; nccbook itself is removed between them.
"""

import configparser
import json
import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
UNWANTED = re.compile(r"nbdev|fastcore|execnb|lifelines|jupyter.*|notebook|ipython|ipykernel", re.I)
IMPORT_EVERYTHING = """
import importlib, json, pkgutil, sys
import nccbook
for module in pkgutil.walk_packages(nccbook.__path__, "nccbook."):
    importlib.import_module(module.name)
print(json.dumps({"file": nccbook.__file__, "modules": list(sys.modules)}))
"""


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["MPLBACKEND"] = "Agg"
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """A wheel, an sdist and a git URL, all of the working tree as it stands."""
    copy, built = tmp_path_factory.mktemp("repository"), tmp_path_factory.mktemp("dist")
    listing = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listing.stdout.split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    settings = ["-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for step in (["init"], ["add", "."], [*settings, "commit", "--message", "Snapshot"]):
        run("git", *step, cwd=copy)
    run(sys.executable, "-m", "build", "--outdir", built, cwd=copy)
    (wheel,), (sdist,) = built.glob("*.whl"), built.glob("*.tar.gz")
    git = copy.as_uri().replace("file://", "git+file://localhost")  # older pips insist on a host
    return {"wheel": wheel.as_uri(), "sdist": sdist.as_uri(), "git": git}


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    venv.create(folder, with_pip=True)
    return folder


@pytest.fixture(scope="module", params=["wheel", "sdist", "git"])
def python(request, sources, environment):
    """An interpreter that has nccbook from one source, with the `data` and `export` extras."""
    python = environment / ("Scripts" if os.name == "nt" else "bin") / "python"
    requirement = f"nccbook[data,export] @ {sources[request.param]}"
    run(python, "-m", "pip", "install", "--no-compile", requirement, cwd=environment)
    yield python
    run(python, "-m", "pip", "uninstall", "--yes", "nccbook", cwd=environment)


def test_the_first_example_of_the_readme_runs(python, tmp_path):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    block = re.search(r"^```python\n(.*?)^```", readme, re.DOTALL | re.MULTILINE)
    assert block, "README.md has no Python example."
    (tmp_path / "example.py").write_text(block[1], encoding="utf-8")
    assert "Warning" not in run(python, "-I", "example.py", cwd=tmp_path).stderr


def test_every_module_ships_with_its_types_and_needs_no_tools(python, environment, tmp_path):
    report = json.loads(run(python, "-I", "-c", IMPORT_EVERYTHING, cwd=tmp_path).stdout)
    package = Path(report["file"]).parent
    assert package.resolve().is_relative_to(environment.resolve())
    assert (package / "py.typed").is_file()
    shipped, written = (
        {path.relative_to(folder) for path in folder.rglob("*.py")}
        for folder in (package, ROOT / "nccbook")
    )
    assert shipped == written
    listing = json.loads(run(python, "-m", "pip", "list", "--format=json", cwd=tmp_path).stdout)
    names = report["modules"] + [item["name"] for item in listing]
    assert not [name for name in names if UNWANTED.fullmatch(name)]


def test_the_version_is_that_of_the_settings(python, tmp_path):
    settings = configparser.ConfigParser()
    settings.read(ROOT / "settings.ini", encoding="utf-8")
    shown = run(python, "-I", "-c", "import nccbook; print(nccbook.__version__)", cwd=tmp_path)
    assert shown.stdout.strip() == settings["DEFAULT"]["version"]


def test_a_laboratory_file_becomes_a_word_table(python, tmp_path):
    script = shutil.copy(Path(__file__).with_name("laboratory_to_word.py"), tmp_path)
    assert "Warning" not in run(python, "-I", script, cwd=tmp_path).stderr
    assert (tmp_path / "paper.docx").is_file()
