"""Pictures of the results."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure


def _table(rows: list[dict[str, Any]]) -> Figure:
    figure = Figure(figsize=(8, 1 + 0.25 * len(rows)), layout="constrained")
    ax, names = figure.subplots(), [row["name"] for row in rows]
    ax.barh(names, [row["ratio"] for row in rows], color="#6ba3d6", label="measured")
    ax.plot([row["target"] for row in rows], names, "k|", markersize=12, label="target")
    ax.axvline(1, color="grey", linewidth=0.8)
    ax.set(xscale="log", xlabel="times as fast as the fastest peer", ylim=(len(rows) - 0.4, -0.6))
    ax.set_xticks([0.5, 1, 2, 4, 8, 16], ["0.5", "1", "2", "4", "8", "16"])
    ax.minorticks_off()
    ax.legend()
    return figure


def _sweep(rows: list[dict[str, Any]]) -> Figure:
    names, orders, slices = (sorted({row[key] for row in rows}) for key in ("job", "n", "p"))
    figure = Figure(figsize=(4.2 * len(names), 4.6), layout="constrained")
    figure.suptitle("times as fast as the faster of NumPy and PyTorch")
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
    for part, make in ("table", _table), ("sweep", _sweep):
        if results.get(part):
            make(results[part]).savefig(folder / f"{part}.png", dpi=90)
