"""Reading 5,000 people by 3,000 markers in long form. Each step runs in a process of its own."""

import json
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from _harness import Race, agree, in_new_process

import nccbook as ncc

MOST_GB = 4
FILES = {
    "olink.csv": "Olink text",
    "olink.parquet": "Olink Parquet",
    "plain.csv": "three columns of text",
}


def write(folder: Path, people: int, markers: int = 3000) -> dict:
    import pyarrow as pa
    from pyarrow import csv, parquet

    rng = np.random.default_rng(1)
    person, marker = np.divmod(np.arange(people * markers, dtype=np.int32), markers)

    def text(form: str, codes: np.ndarray) -> pa.Array:
        return pa.array([form.format(code) for code in range(codes.max() + 1)]).take(codes)

    table = pa.table(
        {
            "SampleID": text("S{:05}", person),
            "OlinkID": text("OID{:05}", marker),
            "UniProt": text("P{:05}", marker),
            "Assay": text("G{:04}", marker),
            "Panel": text("Panel{}", marker // 375),
            "PlateID": text("Plate{}", person // 88),
            "QC_Warning": pa.array(["PASS", "WARN"]).take(1 * (person % 97 == marker // 375)),
            "LOD": rng.normal(-2, 0.5, markers).round(4)[marker],
            "NPX": rng.normal(size=len(person)).round(4),
        }
    )
    options = csv.WriteOptions(quoting_style="none")
    csv.write_csv(table, folder / "olink.csv", options)
    csv.write_csv(table.select(["SampleID", "Assay", "NPX"]), folder / "plain.csv", options)
    parquet.write_table(table, folder / "olink.parquet", store_schema=False)
    return {}


def read(path: Path, reader: str) -> dict:
    start = time.process_time()
    if reader == "nccbook":
        wide = ncc.read_assays(path)
    else:
        long = pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)
        wide = long.pivot(index="SampleID", columns="Assay", values="NPX")
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    np.save(path.with_name(reader), wide.to_numpy())
    return {"seconds": seconds, "gb": peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)}


def assays(share: float):
    people = round(5000 * share)
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(sys.executable, __file__, folder, str(people))
        for name, words in FILES.items():
            ours, peer = (
                in_new_process(sys.executable, __file__, str(Path(folder, name)), reader)
                for reader in ("nccbook", "pandas")
            )
            results = (np.load(Path(folder, f"{reader}.npy")) for reader in ("nccbook", "pandas"))
            same = agree(*results, 1e-12, "results")
            verdict = "met" if ours["gb"] < MOST_GB else "MISSED"
            yield Race(
                f"{people:,} people by 3,000 markers: read {words}",
                "pandas' read and pivot",
                ours["seconds"],
                peer["seconds"],
                0.5,
                None,
                f"{same}; peak {ours['gb']:.1f} GB ({MOST_GB} GB {verdict}), "
                f"and pandas' {peer['gb']:.1f} GB",
            )


JOBS = [assays]

if __name__ == "__main__":
    path, what = Path(sys.argv[1]), sys.argv[2]
    print(json.dumps(write(path, int(what)) if what.isdigit() else read(path, what)))
