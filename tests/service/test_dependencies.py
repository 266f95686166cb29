"""A database or a broker that stops answering, and the versions that the image installs."""

import re
import select
import socket
import socketserver
import sqlite3
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from sqlalchemy import make_url

from tests.manual import ROOT
from tests.service.api import wait_for
from tests.service.deployment import CURELIB
from tests.service.marks import on_servers


@contextmanager
def relay(url, usual_port):
    """A URL that leads to the tests' server, and an event that lets bytes pass while it is set.

    While it is clear, connections are accepted and never answered, as by a frozen server.
    """
    target, flowing = make_url(url), threading.Event()

    class Forwarder(socketserver.BaseRequestHandler):
        def handle(self):
            address = (target.host, target.port or usual_port)
            with suppress(OSError), socket.create_connection(address) as server:
                peer = {self.request: server, server: self.request}
                while True:
                    source = select.select(list(peer), [], [])[0][0]
                    flowing.wait()
                    if not (chunk := source.recv(2**16)):
                        return
                    peer[source].sendall(chunk)

    flowing.set()
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Forwarder) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        relayed = target.set(host="127.0.0.1", port=server.server_address[1])
        try:
            yield relayed.render_as_string(hide_password=False), flowing
        finally:
            flowing.set()
            server.shutdown()


def serve(deployment, **variables):
    command = (CURELIB, "serve", "--no-worker", "--port", str(deployment.port))
    server = deployment.start(*command, **variables)
    server.wait_until(deployment.is_up, "the API")
    return server


@on_servers
def test_with_postgresql_frozen_requests_get_503_and_then_recover(make_deployment):
    deployment = make_deployment(api_processes=1, database_timeout_seconds=2)
    ann = deployment.user("ann")
    with relay(deployment.settings["database_url"], 5432) as (url, flowing):
        serve(deployment, CURELIB_DATABASE_URL=url)
        ann.new_study()
        flowing.clear()
        assert ann.expect(503, "GET", "/me")["code"] == "unavailable"  # on an open connection
        with ThreadPoolExecutor(2) as pool:  # on new ones
            answers = list(pool.map(deployment.http.get, ("/readyz", "/metrics")))
        assert [answer.status_code for answer in answers] == [503, 503]
        assert "curelib_database_up 0" in answers[1].text
        wait_for(lambda: ann.request("GET", "/me").elapsed.total_seconds() > 1, "a new attempt")
        assert deployment.is_up()
        flowing.set()
        wait_for(lambda: deployment.http.get("/readyz").is_success, "the service to recover")
        assert ann.get("/studies")["total"] == 1


@on_servers
def test_with_redis_frozen_submissions_do_not_wait_for_it(make_deployment):
    deployment = make_deployment(api_processes=1)
    ann = deployment.user("ann")
    with relay(deployment.settings["broker_url"], 6379) as (url, flowing):
        server = serve(deployment, CURELIB_BROKER_URL=url)
        study = ann.new_study()
        inputs = ann.add_inputs(study)
        assert deployment.http.get("/readyz").is_success
        flowing.clear()
        for _ in range(6):
            ann.submit(study, inputs)
        # Had each submission waited for the broker, each would have logged a timeout.
        assert len(server.lines("broker unreachable")) < 6
        assert deployment.http.get("/readyz").status_code == 503
        flowing.set()
        wait_for(lambda: deployment.http.get("/readyz").is_success, "the service to recover")


def test_the_sqlite_broker_keeps_no_delivered_message(site):
    def stored():
        with closing(sqlite3.connect(site.settings["home"] / "broker.db")) as file:
            return file.execute("SELECT count(*) FROM kombu_message").fetchone()[0]

    assert all(site.service.broker.wake("job") for _ in range(3))
    with site.service.broker.celery.connection_for_read() as connection:
        assert connection.transport.polling_interval == 0.1
        for left in (2, 1, 0):
            assert connection.default_channel.basic_get("jobs", no_ack=True)
            assert stored() == left


def test_the_lock_file_satisfies_every_declared_dependency():
    lock = (ROOT / "requirements.lock").read_text()
    pinned = dict(re.findall(r"^([\w.-]+)==(\S+) \\\n +--hash", lock, flags=re.MULTILINE))
    for line in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
        needed = Requirement(line)
        assert pinned.get(canonicalize_name(needed.name), "0") in needed.specifier, (
            "run `make lock`"
        )
