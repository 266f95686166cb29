"""`curelib demo`: what an analyst would do, through the real HTTP API."""

import os
import shlex
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import click
import httpx

import curelib
from curelib.progress import Progress
from service.accounts import operations as accounts
from service.accounts.schemas import NewToken, NewUser
from service.caller import OPERATOR, Caller
from service.cli.demo_registry import MODEL, PATIENTS, QUERY, registry_csv
from service.cli.terminal import progress_display
from service.db.schema import migrate
from service.errors import Conflict
from service.jobs.tables import ACTIVE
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
    with _embedded_service(home, token) as api:
        study = _call(api, "POST", "/studies", json={"name": "Simulated cancer registry"})["id"]
        result_path = f"/fits/{_fit(api, study)}/results/latest"
        click.echo(f"\n{curelib.load(_call(api, 'GET', result_path)).summary()}\n")
        cured = _call(api, "POST", f"{result_path}/predictions", json=QUERY)["cure_probability"]
        click.echo(
            "A stage III patient of 60 who had chemotherapy, and is still in remission after "
            f"{QUERY['landmark']} years,\nis cured with probability {cured:.2f}.\n"
        )
        trail = _call(api, "GET", "/audit/verify")
    if not trail["valid"]:
        raise click.ClickException(f"The audit trail is not valid. {trail['fault']['message']}")
    click.echo(f"The audit trail of {trail['entries']} entries is valid.\n")
    click.echo(_how_to_explore(home, study, token))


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
def _embedded_service(home: Path, token: str) -> Iterator[httpx.Client]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    environment = {**os.environ, "CURELIB_HOME": str(home), **dict.fromkeys(_URLS, "")}
    log = home / "demo.log"
    with log.open("wb") as output:
        server = spawn(["service", "serve", f"--port={port}", "--workers=1"], environment, output)
    api = httpx.Client(
        base_url=f"http://127.0.0.1:{port}/api/v1",
        headers={"Authorization": f"Bearer {token}"},
        timeout=_PATIENCE_SECONDS,
        trust_env=False,  # a proxy in the environment is not for loopback
    )
    try:
        for _ in _polling(f"The service did not start. Its log is {log}."):
            if server.poll() is not None:
                raise click.ClickException(f"The service stopped. Its log is {log}.")
            with suppress(httpx.TransportError):
                api.get("/me")
                break
        yield api
    finally:
        api.close()
        stop([server])


def _fit(api: httpx.Client, study: str) -> str:
    _say(f"Uploading {PATIENTS:,} simulated patients and a model")
    upload = {"data": {"name": "registry"}, "files": {"file": ("registry.csv", registry_csv())}}
    dataset = _call(api, "POST", f"/studies/{study}/datasets", **upload)
    model = _call(api, "POST", f"/studies/{study}/models", json={"name": "cure", "spec": MODEL})
    inputs = {"dataset_id": dataset["id"], "model_id": model["id"], "options": {"seed": 1}}
    fit = _call(api, "POST", f"/studies/{study}/fits", json=inputs)
    _say(f"Queued fit {fit['id']}")
    with progress_display() as show:
        for _ in _polling("The fit did not end in time."):
            fit = _call(api, "GET", f"/fits/{fit['id']}")
            show(Progress(**fit["progress"]))
            if fit["status"] not in ACTIVE:
                break
    if fit["status"] != "succeeded":
        raise click.ClickException(f"The fit {fit['status']}: {fit['error']}")
    return str(fit["id"])


def _call(api: httpx.Client, method: str, path: str, **arguments: Any) -> Any:
    response = api.request(method, path, **arguments)
    if not response.is_success:
        raise click.ClickException(f"{method} {path}: {response.json()['detail']}")
    return response.json()


def _polling(complaint: str) -> Iterator[None]:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        yield
        time.sleep(0.05)
    raise click.ClickException(complaint)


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
