"""Draws the README's picture from the demo's simulated registry: python docs/overview.py"""

import io
from pathlib import Path

from PIL import Image, ImageOps

import curelib
from curelib.report.figures import render
from service.cli.demo_registry import MODEL, registry_csv

CELLS = {  # left, top, width, height
    "states": (0, 0, 760, 210),
    "cure_by_group": (0, 220, 760, 200),
    "plateau": (770, 0, 810, 420),
}

result = curelib.fit(registry_csv(), MODEL)
sheet = Image.new("RGB", (1580, 420), "white")
for name, (left, top, *size) in CELLS.items():
    image = Image.open(io.BytesIO(render(result.plot(name), "png"))).convert("RGB")
    sheet.paste(ImageOps.pad(image, size, Image.Resampling.LANCZOS, "white"), (left, top))
ImageOps.expand(sheet, 16, "white").save(Path(__file__).with_suffix(".png"), optimize=True)
