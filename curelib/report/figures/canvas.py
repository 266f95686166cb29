"""What all figures share: style, safe labels and a grid of panels.

Layout is worked out in inches, as matplotlib's layout engines draw everything twice.
"""

import io
import math
import textwrap
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator

from curelib.report.wording import one_line

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PURPLE = "#0072b2", "#e69f00", "#009e73", "#cc79a7"
SKY, VERMILION, YELLOW, GREY = "#56b4e9", "#d55e00", "#f0e442", "#7f8891"
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, YELLOW, GREY)
INK, MUTED, RULE = "#1c2733", "#56616d", "#e2e6ea"
DASHES = ("-", "--", ":", "-.")

WIDTH, PHONE_WIDTH = 8.0, 4.0
PRINT_DPI, SCREEN_DPI = 300, 160
FONT_SIZE = 9
MAX_PANELS = 24
TITLE_HEIGHT = 0.4  # room for two lines
ROW_GAP = TITLE_HEIGHT + 0.27  # room for a title, and for the ticks of the row above
_MAX_PIXELS = 9000
_LEGEND_ROW = 0.21
_STYLE: dict[Any, Any] = {
    "font.size": FONT_SIZE,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": FONT_SIZE,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # fixed, which spares measuring everything around the panel
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": RULE,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.frameon": False,
    "hatch.linewidth": 0.6,
    "pdf.fonttype": 42,  # TrueType, as journals refuse Type 3 fonts
    "svg.fonttype": "none",  # text stays text, and the browser finds glyphs that DejaVu lacks
    "svg.hashsalt": "curelib",  # ids are otherwise random
}
_lock = threading.RLock()
_width = ContextVar("width", default=WIDTH)


@contextmanager
def house_style() -> Iterator[None]:
    """Apply Curelib's style.

    Stay inside it while building or drawing a figure, because matplotlib's settings belong to the
    whole process.
    """
    with _lock, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from font")
        yield


@contextmanager
def for_a_phone() -> Iterator[None]:
    """Lay figures out in one narrow column."""
    token = _width.set(PHONE_WIDTH)
    try:
        yield
    finally:
        _width.reset(token)


def page_width() -> float:
    return _width.get()


def is_narrow() -> bool:
    return page_width() < WIDTH


class Picture(Figure):
    """A figure that a notebook shows without pyplot, and that is saved at 300 dpi."""

    def savefig(self, fname: Any, **settings: Any) -> None:
        resolution = min(PRINT_DPI, _MAX_PIXELS / max(self.get_size_inches()))
        with house_style():
            super().savefig(fname, **{"dpi": resolution, **settings})

    def _repr_png_(self) -> bytes:
        output = io.BytesIO()
        self.savefig(output, format="png", dpi=SCREEN_DPI)
        return output.getvalue()


def wrapped(text: str, room: float, size: float = 8) -> list[str]:
    """Text as literal lines of at most about `room` inches."""
    characters = int(room * 72 / (0.56 * size))  # DejaVu's letters are about 0.56 em wide
    return [line.replace("$", r"\$") for line in textwrap.wrap(one_line(text), characters)]


def label(text: str, room: float = 3.0, bold: bool = False) -> str:
    """A user's name as literal text, its middle cut out if it is wider than `room` inches."""
    whole = shown = one_line(text)
    kept = min(len(whole) // 2, 100)
    while kept > 1 and text_width(shown, bold) > room:
        kept -= 1
        shown = f"{whole[:kept]}…{whole[-kept:]}"
    return shown.replace("$", r"\$")  # or matplotlib reads it as a formula


def set_title(axes: Axes, text: str, room: float) -> None:
    """Set a panel's title, on two lines if a transition's name is too wide."""
    source, arrow, target = text.partition("->")
    lines = [arrowed(text)]
    if arrow and text_width(one_line(lines[0]), bold=True) > room:
        lines = [source, f"→ {target}"]
    axes.set_title("\n".join(label(line, room, bold=True) for line in lines), pad=5)


def arrowed(name: str) -> str:
    return name.replace("->", " → ")


def text_width(text: str, bold: bool = False) -> float:
    font = FontProperties(size=FONT_SIZE, weight="bold" if bold else "normal")
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0] / 72


def add_panel(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Axes placed in inches from the top left corner."""
    figure_width, figure_height = figure.get_size_inches()
    return figure.add_axes(
        (
            left / figure_width,
            1 - (top + height) / figure_height,
            width / figure_width,
            height / figure_height,
        )
    )


def add_footnote(figure: Figure, text: str) -> None:
    figure_width, figure_height = figure.get_size_inches()
    lines = "\n".join(wrapped(text, figure_width - 0.2))
    figure.text(0.1 / figure_width, 0.05 / figure_height, lines, size=8, color=MUTED, va="bottom")


def footnote_height(text: str) -> float:
    return 0.145 * len(wrapped(text, page_width() - 0.2)) + 0.05 * bool(text)


def first_of(shown: int, count: int, things: str) -> str:
    """The footnote of a figure that has no room for everything."""
    return f"The first {shown} of {count} {things}. " if shown < count else ""


def column_count(titles: Sequence[str], room: float) -> int:
    """The columns for panels with these titles, in `room` inches. Long titles get fewer."""
    if is_narrow() or len(titles) == 1:
        return 1
    usual = {2: 2, 4: 2}.get(len(titles), 3 if len(titles) <= 9 else 4)
    lines = (line for title in titles for line in one_line(title).replace("->", "\n→ ").split("\n"))
    widest = max(text_width(line, bold=True) for line in lines) + 0.1
    return max(2, min(usual, int(room / widest)))


class Panels:
    """A figure of titled panels with common axis labels, under a legend if there are `keys`.

    `below` is the room, in inches, to leave under each panel for its numbers at risk.
    """

    def __init__(
        self,
        titles: Sequence[str],
        x_label: str,
        y_label: str,
        keys: Sequence[tuple[Artist, str]] = (),
        note: str = "",
        below: float = 0.0,
    ) -> None:
        count = min(len(titles), MAX_PANELS)
        note = first_of(count, len(titles), "panels") + note
        columns = column_count(titles[:count], page_width() - 1.2)
        rows = math.ceil(count / columns)
        width, height = page_width(), (3.0, 2.3, 1.7, 1.25)[2 if is_narrow() else columns - 1]
        names = [label(name, min(3.2, width - 1.4)) for _, name in keys]
        key_width = max(map(text_width, names), default=0) + 0.65
        key_columns = max(1, min(len(keys), int((width - 0.5) / key_width)))
        top = math.ceil(len(keys) / key_columns) * _LEGEND_ROW + (0.06 if keys else 0)
        top -= 0 if any(titles) else TITLE_HEIGHT - 0.12
        bottom = (0.08 if below else 0.3) + footnote_height(note)
        row_height = height + ROW_GAP + below
        figure_height = top + rows * row_height + bottom
        self.figure = Picture(figsize=(width, figure_height))
        panel_spacing = (width - 0.45) / columns
        self.panel_width = panel_spacing - 0.55
        self.axes = []
        for position, title in enumerate(titles[:count]):
            row, column = divmod(position, columns)
            corner = (0.8 + column * panel_spacing, top + TITLE_HEIGHT + row * row_height)
            axes = add_panel(self.figure, *corner, self.panel_width, height)
            set_title(axes, title, panel_spacing - 0.3)
            axes.grid(axis="y")
            axes.xaxis.set_major_locator(_round_ticks(tick_count(self.panel_width)))
            axes.yaxis.set_major_locator(_round_ticks(5 if columns < 3 else 4))
            if below:
                axes.set_xlabel(x_label, labelpad=3)
            self.axes.append(axes)
        if not below:
            centre = 0.5 + 0.3 / width
            self.figure.text(centre, (bottom - 0.18) / figure_height, x_label, ha="center")
        middle = (bottom + below + figure_height - top - TITLE_HEIGHT + 0.27) / 2 / figure_height
        self.figure.text(0.16 / width, middle, y_label, ha="center", va="center", rotation=90)
        add_footnote(self.figure, note)
        if keys:
            self.figure.legend(
                [key for key, _ in keys],
                names,
                loc="upper left",
                bbox_to_anchor=((0.3 if is_narrow() else 0.68) / width, 1),
                ncols=key_columns,
            )


def tick_count(panel_width: float) -> int:
    """The number of steps on a horizontal axis of so many inches."""
    return 8 if panel_width > 2.8 else 4


def _round_ticks(count: int) -> MaxNLocator:
    return MaxNLocator(count, steps=[1, 2, 2.5, 5, 10])


def line_style(position: int) -> dict[str, Any]:
    """A line's colour and dashes. Both vary, so that curves can be told apart in grey too."""
    colours = [colour for colour in PALETTE if colour != YELLOW]  # too faint for a line
    return {"color": colours[position % len(colours)], "linestyle": DASHES[position % len(DASHES)]}
