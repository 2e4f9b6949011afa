"""The Stanford diagram: the error of each carrier-phase fix against the error that it states."""

import numpy as np

from tests.benchmarks.misleading import ERROR_M, TIMES_STATED, misleads

_LIMITS_M = (0.003, 100.0)  # what lies outside is drawn on the edge


def draw(panels, path):
    """`panels` holds the results for each title."""
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure

    figure = Figure(figsize=(0.8 + 4 * len(panels), 4), layout="constrained")
    (plots,) = figure.subplots(1, len(panels), sharey=True, squeeze=False)
    edges_m, colours = np.geomspace(*_LIMITS_M, 91), LogNorm(1, 1e4)
    low_m, high_m = _LIMITS_M
    for axes, (title, results) in zip(plots, panels.items(), strict=True):
        scores = [result.scored for result in results]
        fixes_m = np.hstack(
            [(each.error_m[each.phase], each.stated_m[each.phase]) for each in scores]
        )
        *_, image = axes.hist2d(*np.clip(fixes_m, *_LIMITS_M), edges_m, norm=colours)
        errors_m = np.array([ERROR_M, high_m])
        axes.fill_between(errors_m, low_m, errors_m / TIMES_STATED, color="tab:red", alpha=0.15)
        axes.plot(_LIMITS_M, _LIMITS_M, color="grey", linewidth=0.8)
        count = f"misleading:\n{misleads(*fixes_m).sum():,} of {fixes_m.shape[1]:,}"
        axes.text(0.97, 0.03, count, color="darkred", ha="right", transform=axes.transAxes)
        axes.set(title=title, xlabel="horizontal error, m", xscale="log", yscale="log")
        axes.set(xlim=_LIMITS_M, ylim=_LIMITS_M)
        axes.grid(alpha=0.3)
    plots[0].set(ylabel="stated error, m")
    figure.colorbar(image, ax=plots, label="carrier-phase fixes")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)
