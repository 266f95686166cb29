"""Runs the R scripts that are named, or all of them, and stores their answers."""

import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent


def record(name):
    command = ["Rscript", "--vanilla", "-e", "source('common.R'); record(commandArgs(TRUE))", name]
    subprocess.run(command, cwd=FOLDER, check=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or sorted(path.stem for path in FOLDER.glob("scripts/*.R")):
        record(name)
