"""Reads what `record.py` kept of the release, and compares it with today's answers."""

import json
import lzma
import math
from pathlib import Path

RELEASE = Path(__file__).parent / "c5a6138"


def unpacked(name):
    return lzma.decompress((RELEASE / f"{name}.xz").read_bytes())


def recorded(name):
    return json.loads(unpacked(f"{name}.json"))


def losses(old, new, tolerance=0.0, path=""):
    """The paths of the values in `old` that `new` lacks or has changed. Added keys are allowed."""
    if isinstance(old, dict) and isinstance(new, dict):
        pairs = [(key, value, new.get(key, "<absent>")) for key, value in old.items()]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = zip(range(len(old)), old, new, strict=True)
    elif isinstance(old, float) and isinstance(new, float):
        same = math.isclose(old, new, rel_tol=tolerance, abs_tol=tolerance / 100)
        return [] if same else [f"{path}: {old} became {new}"]
    else:
        return [] if old == new else [f"{path}: {old!r:.80} became {new!r:.80}"]
    return [lost for key, *both in pairs for lost in losses(*both, tolerance, f"{path}/{key}")]
