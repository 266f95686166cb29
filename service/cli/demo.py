"""`curelib demo`: what an analyst would do, through the real HTTP API."""

import os
import shlex
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import click
import httpx

from curelib.client.connection import ServiceError
from curelib.client.resources import Client, Study
from service.accounts import operations as accounts
from service.accounts.schemas import NewToken, NewUser
from service.caller import OPERATOR, Caller
from service.cli.demo_registry import MODEL, PATIENTS, QUERY, registry_csv
from service.db.schema import migrate
from service.errors import Conflict
from service.runtime import Service
from service.settings import load_settings
from service.supervisor import spawn, stop

USER = "demo"
_URLS = ("CURELIB_DATABASE_URL", "CURELIB_BROKER_URL")
_PATIENCE_SECONDS = 300


@click.command()
def demo() -> None:
    """Send a simulated registry through an embedded service, and show the result.

    It uses SQLite in CURELIB_HOME, or in ./.curelib-demo, and leaves the study there to explore.
    """
    home = Path(os.environ.get("CURELIB_HOME") or ".curelib-demo").expanduser().resolve()
    token = _demo_token(home)
    _say(f"Starting the service in {home}")
    try:
        with _embedded_service(home, token) as client:
            study = client.create_study("Simulated cancer registry")
            _analyse(client, study)
            trail = client.request("GET", "/audit/verify")
    except ServiceError as error:
        raise click.ClickException(str(error)) from None
    if not trail["valid"]:
        raise click.ClickException(f"The audit trail is not valid. {trail['fault']['message']}")
    click.echo(f"The audit trail of {trail['entries']} entries is valid.\n")
    click.echo(_how_to_explore(home, study.id, token))


def _demo_token(home: Path) -> str:
    # Whatever the environment says, the demo never writes to a shared database.
    embedded = {"home": home, "database_url": None, "broker_url": None}
    with closing(Service(load_settings().model_copy(update=embedded))) as service:
        migrate(service.database)
        operator = Caller(service, OPERATOR, admin=True)
        with suppress(Conflict):
            return accounts.add_user(operator, NewUser(name=USER)).token
        return accounts.issue_user_token(operator, USER, NewToken(name="demo")).token


@contextmanager
def _embedded_service(home: Path, token: str) -> Iterator[Client]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    environment = {**os.environ, "CURELIB_HOME": str(home), **dict.fromkeys(_URLS, "")}
    log = home / "demo.log"
    with log.open("wb") as output:
        server = spawn(["service", "serve", f"--port={port}", "--workers=1"], environment, output)
    # A proxy in the environment is not for loopback.
    http = httpx.Client(timeout=_PATIENCE_SECONDS, trust_env=False)
    try:
        with Client(f"http://127.0.0.1:{port}", token, http=http) as client:
            deadline = time.monotonic() + _PATIENCE_SECONDS
            while not _answers(client):
                if server.poll() is not None or time.monotonic() > deadline:
                    raise click.ClickException(f"The service did not start. Its log is {log}.")
                time.sleep(0.05)
            yield client
    finally:
        stop([server])


def _answers(client: Client) -> bool:
    with suppress(ServiceError):
        return bool(client.request("GET", "/me"))
    return False


def _analyse(client: Client, study: Study) -> None:
    _say(f"Uploading {PATIENTS:,} simulated patients and a model")
    dataset, model = study.upload(registry_csv(), "registry"), study.add_model(MODEL, "cure")
    fit = study.fit(dataset, model, seed=1, checks=["prevalence"])
    _say(f"Queued fit {fit.id}")
    click.echo(f"\n{fit.wait(_PATIENCE_SECONDS).summary()}\n")
    answer = client.request("POST", f"/fits/{fit.id}/results/latest/predictions", QUERY)
    click.echo(
        "A stage III patient of 60 who had chemotherapy, and is still in remission after "
        f"{QUERY['landmark']} years,\nis cured with probability {answer['cure_probability']:.2f}.\n"
    )


def _how_to_explore(home: Path, study: str, token: str) -> str:
    unset = "".join(f"{name}= " for name in _URLS if os.environ.get(name))
    script = Path(sys.executable).with_name("curelib")
    command = shlex.quote(str(script)) if script.exists() else "curelib"
    return (
        "To open this study in the browser workspace, run\n"
        f"    {unset}CURELIB_HOME={shlex.quote(str(home))} {command} serve\n"
        f"then go to http://127.0.0.1:8000/studies/{study}\n"
        f"and sign in with the token {token}\n"
        "The API is described at http://127.0.0.1:8000/docs"
    )


def _say(text: str) -> None:
    click.echo(text, err=True)
