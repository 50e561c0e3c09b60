"""The study's figures."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from superhedge._paper import model
from superhedge._paper.model import INNER, STRIKES
from superhedge._paper.study import DELTAS, INTERVALS, Study, band

_GAPS = ("Price", "Implied volatility", "Survival")


def figures(study: Study) -> Iterator[tuple[str, Figure]]:
    """Yield each figure with its file's stem."""
    yield "smile", _smile(study)
    yield "tables", _tables(study)
    for delta in study.noisy:
        yield f"bands-delta-{delta}", _bands(study, delta)
    yield "mean-density", _mean_density(study)
    yield "mixture", _mixture(study)


def _figure(title: str, panels: int) -> Figure:
    figure = Figure(figsize=(4 + 3 * panels, 4), layout="constrained")
    figure.suptitle(title)
    figure.subplots(1, panels)
    for axes in figure.axes:
        axes.grid(alpha=0.25)
        axes.set_xlabel("Strike")
    return figure


def _smile(study: Study) -> Figure:
    figure = _figure("Estimate less model, without noise (N = 10)", 3)
    for panel, axes in enumerate(figure.axes):
        axes.set_title(_GAPS[panel])
        axes.axhline(0, color="black", linewidth=0.8)
        for delta, gaps in study.smile.items():
            axes.plot(STRIKES, gaps[panel], label=f"delta = {delta}")
    figure.axes[0].legend()
    return figure


def _tables(study: Study) -> Figure:
    figure = _figure(f"Tables 1 and 2, {study.draws:,} draws", 2)
    shares, errors = figure.axes
    shares.bar(["dITM", "ITM", "ATM", "OTM", "dOTM", "all"], study.inefficient.mean(axis=0))
    shares.set(title="Inefficient prices, percent", xlabel="")
    errors.plot(DELTAS, study.squared_errors, marker="o", label=[f"N = {count}" for count in INTERVALS])
    errors.set(title="Mean squared error of prices", xlabel="delta", yscale="log")
    errors.legend()
    return figure


def _bands(study: Study, delta: int) -> Figure:
    figure = _figure(f"Estimate less model over {study.draws:,} draws (N = 10, delta = {delta})", 3)
    for axes, name, gaps in zip(figure.axes, _GAPS, study.noisy[delta], strict=True):
        axes.set_title(name)
        for level, label, alpha in ((1.0, "all draws", 0.12), (0.95, "95%", 0.25), (0.9, "90%", 0.4)):
            low, high = band(gaps, level)
            axes.fill_between(STRIKES, low, high, color="C0", alpha=alpha, linewidth=0, label=label)
        axes.plot(STRIKES, np.nanmean(gaps, axis=0), color="C1", label="mean")
        axes.axhline(0, color="black", linewidth=0.8)
    figure.axes[0].legend()
    return figure


def _mean_density(study: Study) -> Figure:
    figure = _figure(f"Mean density over {study.draws:,} draws (N = 10)", len(study.mean_density))
    for axes, (delta, density) in zip(figure.axes, study.mean_density.items(), strict=True):
        axes.set_title(f"delta = {delta}")
        axes.plot(INNER, model.smile_density(INNER), color="black", label="model")
        axes.plot(INNER, density, color="C1", label="estimate")
    figure.axes[0].legend()
    return figure


def _mixture(study: Study) -> Figure:
    figure = _figure("Lognormal mixture, given 1,050 to 1,650 (normal kernel, h = 20)", 1)
    (axes,) = figure.axes
    axes.plot(INNER, study.mixture_truth, color="black", label="model")
    axes.plot(INNER, study.mixture_estimate, color="C1", label="estimate")
    axes.legend()
    return figure
