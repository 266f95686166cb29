"""Running the application under gunicorn."""

import gc
import importlib
import os
import shutil
import socket
import tempfile
from typing import Any

from gunicorn.app.base import BaseApplication

from service.heavy.client import PoolClient
from service.heavy.pool import running_pool
from service.runtime import Service
from service.settings import Settings

GRACEFUL_SECONDS = 20  # for requests in progress to finish after SIGTERM
# The engine imports these on first use, which in the pool's children would be every use.
_PRELOADED = ("matplotlib.backends.backend_svg", "pyarrow.parquet")


class _Server(BaseApplication):  # type: ignore[misc]
    def __init__(self, settings: Settings, listener: socket.socket, app: Any) -> None:
        self._settings, self._descriptor, self._app = settings, listener.detach(), app
        super().__init__()

    def load_config(self) -> None:
        options = {
            "bind": f"fd://{self._descriptor}",
            "worker_class": "gthread",
            "workers": self._settings.api_processes,
            # A thread is started only when it is needed. PoolClient bounds those that are active.
            "threads": self._settings.api_threads + self._settings.max_heavy_requests,
            "preload_app": True,  # so that the processes share their imports and the rate limit
            "graceful_timeout": GRACEFUL_SECONDS,
            "timeout": 300,  # a busy machine must not be taken for a hung process
            "control_socket_disable": True,
            "logconfig_dict": _LOGGING,
        }
        for name, value in options.items():
            self.cfg.set(name, value)

    def load(self) -> Any:
        return self._app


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
    folder = os.environ["PROMETHEUS_MULTIPROC_DIR"] = tempfile.mkdtemp(prefix="curelib-")
    try:
        address = os.path.join(folder, "pool")  # the folder is open to this user alone
        app = _load_app(settings, address)
        with running_pool(settings, address, close=listener):
            _Server(settings, listener, app).run()
    finally:
        if os.getpid() == master:  # forked processes leave through here too
            shutil.rmtree(folder, ignore_errors=True)


def _load_app(settings: Settings, pool_address: str) -> Any:
    # Imported only now, since the metrics library reads its folder's name on import.
    from service.web.app import create_app

    service = Service(settings, role="requests")
    service.pool = pool = PoolClient(pool_address, settings.api_threads)
    app = create_app(service)
    for module in _PRELOADED:
        importlib.import_module(module)
    gc.freeze()  # or each full collection would stall requests to scan the libraries' objects

    def bounded(environ: dict[str, Any], start_response: Any) -> Any:
        if environ.get("PATH_INFO") == "/healthz":  # it must answer however busy the rest is
            return app(environ, start_response)
        with pool.active_requests:
            return app(environ, start_response)

    return bounded
