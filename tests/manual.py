"""The code in the manual's pages."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def examples(page, language=None):
    """Each block's language and code; or just the code of those in one language."""
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(), flags=re.DOTALL)
    return blocks if language is None else [code for kind, code in blocks if kind == language]
