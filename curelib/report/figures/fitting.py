"""Figures of the fit itself: its convergence, and the subjects' probabilities of cure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from curelib.base.arrays import Floats
from curelib.report.figures import canvas
from curelib.result.document import Cure, ResultDocument


def cure_probabilities(cure: Cure) -> Figure:
    titles = ["From the covariates alone", "Given each subject's history too"]
    panels = canvas.Panels(titles, "Probability of cure", "Subjects")
    histograms = (cure.prior_histogram, cure.posterior_histogram)
    for axes, counts in zip(panels.axes, histograms, strict=True):
        edges = np.linspace(0, 1, len(counts) + 1)
        axes.stairs(counts, edges, fill=True, color=canvas.BLUE)
        axes.vlines(edges[:-1], 0, counts, color="white", linewidth=0.8)
        axes.set(
            xlim=(0, 1), ylim=(0, 1.08 * max(*cure.prior_histogram, *cure.posterior_histogram))
        )
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    return panels.figure


def convergence(document: ResultDocument) -> Figure:
    several = len(document.starts) > 1
    titles = ["The path to the reported fit", "Where each start ended"][: 1 + several]
    y_label = "Difference in log-likelihood"
    note = _starts_note(document) if several else ""
    panels = canvas.Panels(titles, "", y_label, note=note, below=0.2)
    trace = np.array(document.trace) - document.trace[-1]
    axes = panels.axes[0]
    axes.plot(np.arange(1 - len(trace), 1) + document.iterations, trace, color=canvas.BLUE)
    axes.set_xlabel("Iteration")
    if trace.max() <= 0.01:  # a Monte Carlo trace wanders, and compressing would magnify that
        _compress(axes, trace)
    if several:
        _draw_starts(panels.axes[1], document)
    return panels.figure


def _compress(axes: Axes, values: Floats) -> None:
    """Use a symmetric log scale, which shows both the large early and the small late changes."""
    axes.set_yscale("symlog", linthresh=0.01)
    axes.set_ylim(min(-0.1, 2 * values.min()), max(0.004, 2 * values.max()))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.minorticks_off()
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _draw_starts(axes: Axes, document: ResultDocument) -> None:
    """Plot each start's log-likelihood relative to the best.

    Starts on a sample and on the whole cohort differ in scale, so each kind has its own best.
    """
    heights = np.array([start.log_likelihood for start in document.starts])
    sizes = np.array([start.subjects for start in document.starts])
    for size in np.unique(sizes):
        heights[sizes == size] -= heights[sizes == size].max()
    converged = np.array([start.converged for start in document.starts])
    numbers = np.arange(1, len(heights) + 1)
    axes.vlines(numbers, heights, 0, color=canvas.SKY)
    axes.plot(numbers[converged], heights[converged], "o", color=canvas.BLUE)
    axes.plot(numbers[~converged], heights[~converged], "x", color=canvas.VERMILION)
    axes.set(xlabel="Start", xlim=(0.5, len(heights) + 0.5))
    _compress(axes, heights)


def _starts_note(document: ResultDocument) -> str:
    note = "A start below 0 ended at a lower maximum."
    if not all(start.converged for start in document.starts):
        note += " A cross did not converge."
    if any(start.subjects < document.data_report.subjects.used for start in document.starts):
        note += " Starts were compared on a sample."
    return note
