"""The demo's two pictures."""

import numpy as np
from matplotlib.figure import Figure

from mcmckde.densities.density import Density
from mcmckde.densities.joint_density import JointDensity


def marginals_figure(densities: list[Density]) -> Figure:
    """Each curve with its Monte Carlo band and 94% highest-density region."""
    rows = -(-len(densities) // 5)
    figure = Figure(figsize=(13, 2.4 * rows), layout="constrained")
    for k, density in enumerate(densities):
        ax, x = figure.add_subplot(rows, 5, k + 1), density.grid
        ax.fill_between(x, *density.band(x), alpha=0.25, linewidth=0)
        ax.plot(x, density.pdf(x))
        for piece in density.hdi():
            ax.plot(piece, [0, 0], "k", linewidth=4, solid_capstyle="butt")
        ax.set_title(str(density.name), parse_math=False)
        ax.set_yticks([])
    return figure


def joint_figure(density: JointDensity) -> Figure:
    """The 50%, 80% and 94% highest-density regions of two variables."""
    figure = Figure(figsize=(5, 4), layout="constrained")
    ends = np.quantile(density.sample(20_000, rng=0), [0, 0.999], axis=0)
    grid = np.stack(np.meshgrid(*np.linspace(ends[0], ends[1], 150).T), axis=-1)
    ax, levels = figure.add_subplot(), [*density.hdr_level([0.94, 0.8, 0.5]), np.inf]
    ax.contourf(*grid.T, density.pdf(grid).T, levels, colors=["#c6dbef", "#6baed6", "#2171b5"])
    ax.plot(*density.mode, "k+", clip_on=False)
    ax.set(xlabel=density.names[0], ylabel=density.names[1], title="50%, 80% and 94% regions")
    return figure
