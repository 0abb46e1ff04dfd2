"""What the benchmarks share: a clock, a way to call R, the cohort, and a row of results."""

import json
import resource
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import nccbook as ncc

MATCHING = {"match": "m1", "caliper": {"z": 0.5}}


@dataclass
class Race:
    """One job, done by nccbook and by a peer. `agreement` is the evidence that it was the same."""

    job: str
    peer: str
    seconds: float
    peer_seconds: float
    at_least: float
    aim: float | None
    agreement: str


def timed(job: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The median seconds of a job, after one call that is not counted, and its result."""
    result, seconds = job(), []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def agree(ours: Any, theirs: Any, within: float, what: str) -> str:
    """Insist that two answers differ by less than `within`, and say by how much they do."""
    gap = np.abs(np.asarray(ours, dtype=float) - np.asarray(theirs, dtype=float)).max()
    if not gap < within:
        raise AssertionError(f"The {what} differ by {gap:.2g}, and should by less than {within}.")
    return f"{what} within {gap:.1g}"


PRELUDE = """
table <- function(name) read.csv(paste0(name, ".csv"))
block <- function(name, rows) {
  file <- paste0(name, ".bin")
  matrix(readBin(file, "double", file.size(file) / 8), nrow = rows)
}
now <- function() proc.time()[["elapsed"]]
give <- function(...) {
  values <- list(...)
  for (name in names(values)) writeBin(as.double(values[[name]]), paste0(name, ".out"))
}
"""


def in_r(code: str, **inputs: pd.DataFrame | np.ndarray) -> dict[str, np.ndarray]:
    """Run R code, which reads `table(name)` or `block(name, rows)`, and ends with `give(...)`.

    The code times itself with `now()`, so starting R and reading the data are not counted.
    """
    if shutil.which("Rscript") is None:
        raise SystemExit("This needs R. On Debian: r-cran-{survival,mgcv,epi,glmnet}.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for key, value in inputs.items():
            if isinstance(value, pd.DataFrame):
                value.to_csv(folder / f"{key}.csv", index=False)
            else:
                np.asarray(value, dtype=float).T.tofile(folder / f"{key}.bin")
        (folder / "job.R").write_text(PRELUDE + code)
        subprocess.run(["Rscript", "job.R"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return {path.stem: np.fromfile(path) for path in folder.glob("*.out")}


def in_new_process(*command: str, **options: Any) -> dict[str, float]:
    """The JSON that a command prints."""
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, **options).stdout)


def peak_gigabytes() -> float:
    status = Path("/proc/self/status")  # unlike getrusage, it does not inherit the parent's peak
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def biobank(n: int) -> ncc.Cohort:
    """Adults followed for 11 to 15 years, in days. About 1.5% fall ill, and 7% die first."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"age": rng.uniform(40, 70, n), "marker": rng.normal(size=n)})
    table = table.assign(sex=rng.integers(2, size=n), centre=rng.integers(22, size=n))
    table["smoker"] = 1 * (rng.random(n) < 0.15)
    ill = 8e-4 * np.exp(table.eval("0.5 * marker + 0.05 * (age - 55) + 0.5 * smoker"))
    die = 3e-3 * np.exp(table.eval("0.09 * (age - 55) + 0.4 * sex + 0.7 * smoker"))
    years = [rng.uniform(11, 15, n), rng.exponential(1 / ill), rng.exponential(1 / die)]
    years[0] = np.minimum(years[0], rng.exponential(200, n))
    table["days"] = np.ceil(365.25 * np.min(years, axis=0))
    table["outcome"] = np.array(["none", "disease", "death"])[np.argmin(years, axis=0)]
    return ncc.Cohort(table, time="days", event="outcome", censored="none")


def biobank_study(cohort: ncc.Cohort) -> ncc.Study:
    matching = {"match": ["sex", "centre"], "caliper": {"age": 2}}
    return ncc.draw_ncc(cohort, controls=2, causes="disease", seed=1, **matching)


def zhou_cohort(n: int, noise: int = 0) -> ncc.Cohort:
    """Zhou's cohort, with some more covariates that have no effect."""
    table = ncc.simulate.zhou(n, seed=1)
    more = np.random.default_rng(2).normal(size=(n, noise))
    table = table.join(pd.DataFrame(more).add_prefix("x"))
    return ncc.Cohort(table, time="time", event="event", id="id")


def zhou_study(cohort: ncc.Cohort) -> ncc.Study:
    """Half the events as cases, with three matched controls each."""
    return ncc.draw_ncc(cohort, controls=3, case_fraction=0.5, seed=1, **MATCHING)


def perturbed(weights: ncc.Weights, count: int) -> np.ndarray:
    """The first replicates of some weights, so that a peer can solve the very same problems."""
    blocks = weights.draws.blocks()[: -(-count // weights.draws.block_size)]
    return np.hstack([weights.weigh(block) for block in blocks])[:, :count]
