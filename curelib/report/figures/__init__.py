"""A result's figures, by name. They can be made and rendered in several threads at once."""

from curelib.report.figures.canvas import ImageFormat, render
from curelib.report.figures.contents import catalogue, figure, figure_names
from curelib.report.figures.diagram import state_diagram

__all__ = ["ImageFormat", "catalogue", "figure", "figure_names", "render", "state_diagram"]
