"""`curelib serve` and `curelib worker`."""

import os
import socket
import sys

import click

from curelib.base.errors import InputError
from service.logs import configure_logging, log
from service.runtime import open_service
from service.supervisor import ONE_THREAD, supervise
from service.web.server import run_api

_PROCESSES = click.IntRange(1, 256)


@click.command()
@click.option("--port", type=click.IntRange(1, 65535), default=8000, show_default=True)
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--workers",
    type=_PROCESSES,
    default=min(os.cpu_count() or 1, 2),
    show_default=True,
    help="Worker processes to run beside the API.",
)
@click.option("--no-worker", is_flag=True, help="Leave the jobs to `curelib worker` processes.")
def serve(port: int, host: str, workers: int, no_worker: bool) -> None:
    """Serve the API and the workspace, with workers beside them.

    With neither CURELIB_DATABASE_URL nor CURELIB_BROKER_URL, all is kept in SQLite in CURELIB_HOME.
    """
    listener = _bind(host, port)
    configure_logging()
    with open_service() as service:
        service.broker.is_reachable()  # which makes a new SQLite broker, before several try at once
    if no_worker:
        os.environ.update(ONE_THREAD)
        log("serving", url=f"http://{host}:{port}")
        run_api(service.settings, listener)
    else:
        listener.close()
        api = ["service", "serve", "--no-worker", f"--host={host}", f"--port={port}"]
        sys.exit(supervise(workers, api))


@click.command()
@click.option(
    "--processes", type=_PROCESSES, default=1, show_default=True, help="Each uses one core."
)
def worker(processes: int) -> None:
    """Run queued jobs until stopped. On SIGTERM, work in hand goes back to the queue."""
    configure_logging()
    with open_service() as service:
        service.broker.is_reachable()
    sys.exit(supervise(processes))


def _bind(host: str, port: int) -> socket.socket:
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host, port))
    except (OSError, TypeError) as error:
        listener.close()
        raise InputError(
            f"Cannot listen on {host}:{port} ({error}). Choose another --port or --host."
        ) from None
    return listener
