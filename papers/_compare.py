"""Our figures beside a paper's, and whether they differ by more than chance and rounding."""

from collections.abc import Callable
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd

from nccbook import plotting

PRINTED = Path(__file__).resolve().parent / "printed"
LIMIT = 3  # standard errors of the difference


def paired(result, reference: Callable[[str], str], truth) -> dict[str, pd.DataFrame]:
    """What a summary lacks: the coverage of estimate +/- 1.96 se, and relative efficiency.

    Args:
        result: From `ncc.monte_carlo`.
        reference: From a result's name to that of the one whose variance is the numerator.
        truth: As that takes it.
    """
    runs, true = result.runs, result.summary(truth)["truth"]
    estimate, se = (
        runs.pivot(index="seed", columns=["result", "label"], values=name)
        for name in ("estimate", "se")
    )
    rows = []
    for name, label in true.index:
        own = estimate[name, label].dropna()
        squares = pd.concat([estimate[reference(name), label], own], axis=1).dropna()
        squares = ((squares - squares.mean()) ** 2).to_numpy()
        variances = squares.mean(axis=0)
        efficiency = variances[0] / variances[1]
        error = efficiency * np.std(squares / variances @ [1, -1]) / np.sqrt(len(squares))
        z = ((own - true[name, label]).abs() / se[name, label]).dropna()
        rows.append([name, label, (z <= 1.96).mean(), efficiency, error])
    columns = ["result", "label", "wald", "efficiency", "efficiency_mcse"]
    return {"paired": pd.DataFrame(rows, columns=columns)}


def stored(experiment, parts: list[str]) -> pd.DataFrame:
    """An experiment's summary and `paired` table, with each result's name split into its parts."""
    table = experiment.table().merge(experiment.table("paired"), on=["result", "label"])
    table[parts] = table["result"].str.split(", ", expand=True)
    return table


def printed(name: str) -> pd.DataFrame:
    """A paper's figures as text, so that their rounding is known."""
    return pd.read_csv(PRINTED / f"{name}.csv", dtype=str)


def gap(ours: pd.Series, measure: str, text: str, their_repeats: int, scale: float = 1) -> dict:
    """One of our figures against the printed one: both, and their difference in standard errors.

    The paper's Monte Carlo error is taken to be ours, at its number of repeats.
    """
    theirs, unit = float(text), 10.0 ** Decimal(text).as_tuple().exponent
    if measure == "coverage":
        value, both = ours["wald"], (ours["wald"] + theirs) / 2
        error = np.sqrt(both * (1 - both) / ours["runs"])
    else:
        value = scale * ours[measure]
        error = scale * ours["bias_mcse" if measure == "mean" else f"{measure}_mcse"]
    spread = np.sqrt(error**2 * (1 + ours["runs"] / their_repeats) + unit**2 / 12)
    return {"measure": measure, "ours": value, "printed": theirs, "z": (value - theirs) / spread}


def stars(comparisons: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """How many figures differ, how many would by chance, and Bonferroni's limit for them all."""
    from scipy.stats import norm

    rows = {}
    for name, gaps in comparisons.items():
        z, limit = gaps["z"].abs(), norm.isf(0.025 / len(gaps))
        rows[name] = {
            "figures": len(z),
            "stars": (z > LIMIT).sum(),
            "by chance": 2 * norm.sf(LIMIT) * len(z),
            "limit for all": limit,
            "beyond it": (z > limit).sum(),
            "root mean square z": np.sqrt((z**2).mean()),
        }
    return pd.DataFrame.from_dict(rows, orient="index").round(1)


def beside(gaps: pd.DataFrame, rows: list[str], decimals: dict[str, int]) -> pd.DataFrame:
    """A table of "ours (printed)" for each estimator and measure, starred where they differ."""

    def cell(row):
        ours, theirs = (
            f"{value:z.{decimals[row.measure]}f}" if abs(value) < 1e3 else f"{value:.0e}"
            for value in (row.ours, row.printed)
        )
        return f"{ours}\N{NO-BREAK SPACE}({theirs}){'*' * (abs(row.z) > LIMIT)}"

    cells = gaps.assign(cell=[cell(row) for row in gaps.itertuples()])
    columns = ["estimator", "measure"]
    table = cells.pivot(index=rows, columns=columns, values="cell")
    down, across = (pd.MultiIndex.from_frame(cells[by].drop_duplicates()) for by in (rows, columns))
    return table.reindex(index=down, columns=across).rename_axis(columns=[None, None])


def plot_gaps(gaps: pd.DataFrame):
    """Every difference in standard errors, a row for each estimator and measure."""
    groups = gaps.groupby(["estimator", "measure"], sort=False)["z"]
    ax = plotting.axes(size=(6.5, 0.9 + 0.3 * len(groups)))
    ax.axvspan(-LIMIT, LIMIT, color=plotting.GREY, alpha=0.15, lw=0)
    for row, (_, z) in enumerate(groups):
        colors = [plotting.COLORS[int(abs(value) > LIMIT)] for value in z]
        ax.scatter(z, row + np.linspace(-0.25, 0.25, len(z)), s=9, c=colors)
    ax.set_yticks(range(len(groups)), [", ".join(key) for key, _ in groups])
    ax.set_xlabel("Ours less the printed figure, in standard errors")
    ax.invert_yaxis()
    return ax
