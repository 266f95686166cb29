"""`python -m service` is the `curelib` command, for starting child processes."""

from service.cli import main

main(prog_name="curelib")
