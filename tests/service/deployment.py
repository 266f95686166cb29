"""The service as real processes, started with the `curelib` command."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import httpx

from tests.service.api import DEADLINE, wait_for
from tests.service.site import Store

CURELIB = str(Path(sys.executable).with_name("curelib"))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def clean_environment(**variables):
    """This process's environment, without any settings of a real service."""
    kept = {key: value for key, value in os.environ.items() if not key.startswith("CURELIB_")}
    return {**kept, **variables}


class Process:
    """A command in a process group of its own, so that a signal reaches all of it and no other."""

    def __init__(self, command, environment, log):
        self.log = log
        with log.open("wb") as output:
            self.child = subprocess.Popen(
                command,
                env=environment,
                cwd=log.parent,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    def signal_all(self, number):
        with suppress(ProcessLookupError):
            os.killpg(self.child.pid, number)

    def kill(self):
        if self.child.returncode is None:  # after that, the number may be another process's
            self.signal_all(signal.SIGKILL)
            self.child.wait()

    def stop(self):
        """SIGTERM to the command alone; its exit status."""
        self.child.terminate()
        return self.child.wait(DEADLINE)

    def lines(self, message=None):
        complete = self.log.read_text().split("\n")[:-1]
        records = [json.loads(line) for line in complete if line.startswith("{")]
        return [record for record in records if message in (None, record["message"])]

    def wait_until(self, condition, what):
        def reached():
            assert self.child.poll() is None, self.log.read_text()
            return condition()

        return wait_for(reached, what)

    def wait_for_line(self, message, count=1):
        self.wait_until(lambda: len(self.lines(message)) >= count, f"{message!r} in {self.log}")
        return self


class Deployment(Store):
    def __init__(self, folder, **settings):
        super().__init__(**settings)
        self.folder, self.port, self.processes = Path(folder), free_port(), []
        self.url = f"http://127.0.0.1:{self.port}"
        # No kept connections: tests restart the server under this client.
        self.http = httpx.Client(
            base_url=self.url,
            timeout=DEADLINE,
            trust_env=False,
            limits=httpx.Limits(max_keepalive_connections=0),
        )

    def start(self, *command, **variables):
        log = self.folder / f"{self.port}-{len(self.processes)}.log"
        self.processes.append(
            Process(command, clean_environment(**self.environment | variables), log)
        )
        return self.processes[-1]

    def serve(self, *flags):
        server = self.start(CURELIB, "serve", "--port", str(self.port), *flags)
        server.wait_until(self.is_up, "the API")
        return server

    def worker(self, **variables):
        """Not yet ready: a test that needs it to be waits for its "worker ready" line."""
        return self.start(CURELIB, "worker", **variables)

    def is_up(self):
        try:
            return self.http.get("/healthz").is_success
        except httpx.TransportError:
            return False

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()
        super().__exit__()
