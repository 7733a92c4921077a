"""Draws the race: each solver's time as a multiple of our MCP's."""

from pathlib import Path

from matplotlib.figure import Figure

# solver: label, marker, colour
LOOKS = {
    "lasso": ("ncvrs (lasso)", "D", "#56B4E9"),
    "glmnet": ("glmnet (lasso)", "s", "#009E73"),
    "adelie": ("adelie (lasso)", "^", "#E69F00"),
    "ncvreg": ("ncvreg (MCP)", "o", "#D55E00"),
    "skglm": ("skglm (MCP)", "x", "#555555"),
    "pycasso": ("pycasso (MCP)", "+", "#CC79A7"),
}


def draw(seconds: dict[str, dict[str, float]], file: Path) -> None:
    """`seconds` is by workload, and then by solver."""
    figure = Figure((8, 4.2), layout="constrained")
    ax = figure.subplots()
    ax.axvline(1, color="#0072B2", label="ncvrs (MCP)")
    for name, (label, marker, colour) in LOOKS.items():
        points = [(s[name] / s["MCP"], k) for k, s in enumerate(seconds.values()) if name in s]
        if points:
            ax.plot(*zip(*points, strict=True), marker, color=colour, label=label)
    ax.set(xscale="log", xlabel="Time for a path, as a multiple of ncvrs's MCP path")
    ax.xaxis.set_major_formatter("{x:g}×")
    ax.set_yticks(range(len(seconds)), list(seconds))
    ax.invert_yaxis()
    ax.grid(color="0.92")
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(file, dpi=110)
