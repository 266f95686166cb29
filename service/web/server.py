"""Running the application under gunicorn."""

import gc
import os
import shutil
import socket
import tempfile
from typing import Any

from gunicorn.app.base import BaseApplication

from service.runtime import Service
from service.settings import Settings

GRACEFUL_SECONDS = 20  # for requests in hand to finish after SIGTERM


class _Server(BaseApplication):  # type: ignore[misc]
    def __init__(self, settings: Settings, listener: socket.socket) -> None:
        self._settings, self._descriptor = settings, listener.detach()
        super().__init__()

    def load_config(self) -> None:
        options = {
            "bind": f"fd://{self._descriptor}",
            "worker_class": "gthread",
            "workers": self._settings.api_processes,
            "threads": self._settings.api_threads,
            "preload_app": True,  # so that the processes share their imports and the rate limit
            "graceful_timeout": GRACEFUL_SECONDS,
            "timeout": 300,  # reading a very large file can keep a process from its heartbeat
            "control_socket_disable": True,
            "logconfig_dict": _LOGGING,
        }
        for name, value in options.items():
            self.cfg.set(name, value)

    def load(self) -> Any:
        # Imported only now, since the metrics library reads its folder's name on import.
        from service.web.app import create_app

        app = create_app(Service(self._settings))
        gc.freeze()  # or each full collection would stall requests to walk the libraries' objects
        return app


_LOGGING = {
    "formatters": {"json": {"()": "service.logs.JsonFormatter"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "json"}},
    "root": {"level": "WARNING", "handlers": ["stderr"]},
    "loggers": {
        "gunicorn.error": {"level": "WARNING", "handlers": [], "propagate": True},
        "gunicorn.access": {"level": "WARNING", "handlers": [], "propagate": False},
    },
}


def run_api(settings: Settings, listener: socket.socket) -> None:
    """Serve on a bound socket until SIGTERM or SIGINT."""
    master = os.getpid()
    metrics = os.environ["PROMETHEUS_MULTIPROC_DIR"] = tempfile.mkdtemp(prefix="curelib-metrics-")
    try:
        _Server(settings, listener).run()
    finally:
        if os.getpid() == master:  # forked processes leave through here too
            shutil.rmtree(metrics, ignore_errors=True)
