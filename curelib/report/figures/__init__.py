"""A result's figures, by name. They can be made and rendered in several threads at once."""

from curelib.report.figures.contents import catalogue, figure, figure_entry, figure_names
from curelib.report.figures.diagram import state_diagram
from curelib.report.figures.files import ImageFormat, figures_pdf, image_file, render

__all__ = [
    "ImageFormat",
    "catalogue",
    "figure",
    "figure_entry",
    "figure_names",
    "figures_pdf",
    "image_file",
    "render",
    "state_diagram",
]
