"""Times each job beside its peer, on one core each, and checks that their answers agree.

The results go to benchmarks/results, which the book's page on speed reads. A module here lists
JOBS, which yield a Race each, or TABLES, which return a DataFrame.
"""

import argparse
import importlib
import os
import platform
import subprocess
import warnings
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

# Before NumPy loads. R and the other child processes inherit these.
os.environ |= {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
os.environ["NCCBOOK_PROGRESS"] = "0"
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode

import pandas as pd  # noqa: E402

HERE = Path(__file__).resolve().parent
RESULTS = HERE / "results"


def machine() -> pd.DataFrame:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    packages = ("survival", "mgcv", "Epi", "glmnet")
    script = f"for (p in c{('base', *packages)}) cat(paste(packageVersion(p)), '')"
    r = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True).stdout.split()
    facts = {
        "processor": f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores",
        "Python": platform.python_version(),
        **{name: version(name) for name in ("numpy", "pandas", "numba", "lifelines")},
        **dict(zip(["R", *packages], r, strict=False)),
    }
    return pd.Series(facts, name="value").rename_axis("item").reset_index()


def save(name: str, table: pd.DataFrame) -> None:
    RESULTS.mkdir(exist_ok=True)
    table.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.4g")


def main() -> None:
    paths = [path for path in sorted(HERE.glob("[!_]*.py")) if path.stem != "run"]
    modules = [importlib.import_module(path.stem) for path in paths]
    jobs = {job.__name__: job for module in modules for job in getattr(module, "JOBS", [])}
    tables = {job.__name__: job for module in modules for job in getattr(module, "TABLES", [])}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(jobs | tables)}")
    parser.add_argument(
        "--share",
        type=float,
        default=1.0,
        help="time this share of a peer's loop, and save nothing",
    )
    options = parser.parse_args()
    if unknown := set(options.names) - set(jobs | tables):
        parser.error(f"there is no job {', '.join(unknown)}")

    # A caliper on a strong risk factor leaves some people ineligible, which is not at issue here.
    warnings.filterwarnings("ignore", ".* could not have been sampled|About 5 of the sample")
    for name in options.names or jobs | tables:
        if name in tables:
            table = tables[name]()
            print(table.round(2).to_string(index=False), flush=True)
        else:
            table = pd.DataFrame(map(asdict, jobs[name](options.share)))
            table["ratio"] = table["peer_seconds"] / table["seconds"]
            for row in table.itertuples():
                verdict = "met" if row.ratio >= row.at_least else "MISSED"
                print(
                    f"{row.job}\n  {row.seconds:.3g} s against {row.peer_seconds:.3g} s for "
                    f"{row.peer}: {row.ratio:.1f}x ({row.at_least:g}x {verdict}); {row.agreement}",
                    flush=True,
                )
        if options.share == 1:
            save(name, table)
    if options.share == 1:
        save("machine", machine())


if __name__ == "__main__":
    main()
