"""What the Dockerfile says, for running it outside a container."""

import re
import sys

from tests.manual import ROOT
from tests.service.deployment import CURELIB


def instructions(keyword):
    dockerfile = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(rf"^{keyword} +(.*)$", dockerfile, flags=re.MULTILINE)


def on_this_machine(command, port):
    """The command with this installation's programs, on loopback and a free port."""
    program = {"curelib": CURELIB, "python": sys.executable}[command[0]]
    rest = [part.replace("8000", str(port)).replace("0.0.0.0", "127.0.0.1") for part in command[1:]]
    return [program, *rest]
