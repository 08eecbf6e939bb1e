"""Pictures of the results."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from .page import DENSE_JOBS, LOW_RANK_JOBS, label, of_jobs


def _speed(rows: list[dict[str, Any]]) -> Figure:
    figure = Figure(figsize=(8, 1 + 0.21 * len(rows)), layout="constrained")
    ax, ratios = figure.subplots(), np.array([row["ratio"] for row in rows])
    names = [label(row["name"]).replace("`", "") for row in rows]
    ax.barh(names, ratios - 1, left=1, color=np.where(ratios < 1, "#d6836b", "#6ba3d6"))
    ax.axvline(1, color="grey", linewidth=0.8)
    ax.set(xscale="log", xlabel="times as fast as the fastest peer", ylim=(len(rows) - 0.4, -0.6))
    ax.set_xticks([0.5, 1, 2, 4, 8, 16], ["0.5", "1", "2", "4", "8", "16"])
    ax.minorticks_off()
    return figure


def _sweep(rows: list[dict[str, Any]]) -> Figure:
    names, orders, slices = (sorted({row[key] for row in rows}) for key in ("job", "n", "p"))
    figure = Figure(figsize=(4.2 * len(names), 4.6), layout="constrained")
    figure.suptitle("times as fast as the fastest peer")
    for name, ax in zip(names, figure.subplots(1, len(names), squeeze=False)[0], strict=True):
        grid = np.full((len(orders), len(slices)), np.nan)
        for row in (row for row in rows if row["job"] == name):
            i, j = orders.index(row["n"]), slices.index(row["p"])
            grid[i, j] = row["ratio"]
            ax.text(j, i, f"{row['ratio']:.1f}", ha="center", va="center", fontsize=8)
        ax.imshow(grid, "RdBu", LogNorm(1 / 20, 20), aspect="auto")
        ax.set(title=name.replace("_", "-"), xlabel="p", ylabel="n")
        ax.set_xticks(range(len(slices)), slices, fontsize=8)
        ax.set_yticks(range(len(orders)), orders, fontsize=8)
    return figure


def draw(results: dict[str, Any], folder: Path) -> None:
    races = results.get("sparse", []) + of_jobs(
        results.get("table", []), DENSE_JOBS | LOW_RANK_JOBS
    )
    for name, make, rows in ("speed", _speed, races), ("sweep", _sweep, results.get("sweep")):
        if rows:
            make(rows).savefig(folder / f"{name}.png", dpi=90)
