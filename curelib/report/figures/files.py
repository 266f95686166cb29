"""Figures as files. The same figure and version of matplotlib always give the same bytes."""

import io
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Literal

from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from curelib.base.errors import InputError
from curelib.report.figures import canvas
from curelib.report.figures.contents import FigureEntry

ImageFormat = Literal["svg", "png", "pdf"]
_STAMPS: dict[ImageFormat, dict[str, Any]] = {
    "svg": dict.fromkeys(["Date", "Creator", "Format", "Type"]),
    "png": dict.fromkeys(["Software"]),
    "pdf": dict.fromkeys(["CreationDate", "Creator", "Producer"]),
}
_LINE_HEIGHT = 0.16


def render(figure: Figure, image_format: ImageFormat, frame: Bbox | None = None) -> bytes:
    """A figure as bytes. PNG has 300 dots to the inch."""
    output = io.BytesIO()
    figure.savefig(output, format=image_format, metadata=_STAMPS[image_format], bbox_inches=frame)
    return output.getvalue()


def image_file(entry: FigureEntry, image_format: ImageFormat, caption: bool | None = None) -> bytes:
    """A figure to download. By default only SVG, which is for editing, has no caption."""
    figure = entry.draw()
    with_caption = image_format != "svg" if caption is None else caption
    return render(figure, image_format, _add_caption(figure, entry) if with_caption else None)


def figures_pdf(entries: Iterable[FigureEntry]) -> bytes:
    """A page for each figure that can be drawn, with its caption."""
    output = io.BytesIO()
    with canvas.house_style(), PdfPages(output, metadata=_STAMPS["pdf"]) as pages:
        for entry in entries:
            with suppress(InputError):  # such as a prediction that is too much work
                figure = entry.draw()
                pages.savefig(figure, bbox_inches=_add_caption(figure, entry))
    return output.getvalue()


def _add_caption(figure: Figure, entry: FigureEntry) -> Bbox:
    """Write the title and caption under the figure, and return the frame that holds both."""
    width, height = figure.get_size_inches()
    title = canvas.wrapped(entry.title, 0.88 * (width - 0.2), canvas.FONT_SIZE)
    caption = canvas.wrapped(entry.standalone_caption, width - 0.2, canvas.FONT_SIZE)
    with canvas.house_style():
        for number, line in enumerate([*title, *caption], start=1):
            place = (0.1 / width, -(0.05 + number * _LINE_HEIGHT) / height)
            figure.text(*place, line, weight="bold" if number <= len(title) else "normal")
    return Bbox([[0, -0.2 - (len(title) + len(caption)) * _LINE_HEIGHT], [width, height]])
