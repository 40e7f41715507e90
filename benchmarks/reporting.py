"""Tables and figures, as the docs show them."""

from pathlib import Path

import numpy as np

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def table(title, header, lines):
    """Print a Markdown table. Floats get three significant digits."""
    print(f"\n{title}\n")
    for line in (header, ["---"] * len(header), *lines):
        print(
            "| "
            + " | ".join(
                f"{cell:#.3g}".rstrip(".") if isinstance(cell, float) else str(cell) for cell in line
            )
            + " |"
        )


def geometric_mean(values):
    """Along the first axis."""
    return np.exp(np.log(values).mean(0))


def figure(rows, columns, width, height):
    """A figure that needs no screen, and its axes."""
    from matplotlib.figure import Figure

    canvas = Figure((width, height), layout="constrained")
    axes = np.ravel(canvas.subplots(rows, columns))
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(alpha=0.25)
    return canvas, axes


def save(canvas, name):
    """Write a figure into the docs."""
    IMAGES.mkdir(exist_ok=True)
    canvas.savefig(IMAGES / f"{name}.png", dpi=100, metadata={"Software": None})
