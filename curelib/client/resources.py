"""The service, its studies, and what they store."""

import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

import httpx
import pandas as pd

from curelib.base.errors import InputError
from curelib.client.connection import Connection
from curelib.client.jobs import Fit, Job, segment, submit
from curelib.data.read import Source
from curelib.data.sheet import index_as_columns
from curelib.spec.base import DocumentSource, content_of

TIMEOUT = httpx.Timeout(600.0, connect=10.0)  # a large upload is read before it is answered


@dataclass(frozen=True)
class Stored:
    """One version of a dataset or a model."""

    id: str
    name: str
    version: int
    sha256: str

    @classmethod
    def _of(cls, answer: dict[str, Any]) -> Self:
        return cls(answer["id"], answer["name"], answer["version"], answer["sha256"])


class Study:
    def __init__(self, connection: Connection, answer: dict[str, Any]) -> None:
        self.id: str = answer["id"]
        self.name: str = answer["name"]
        self._connection = connection
        self._path = f"/studies/{segment(self.id)}"

    def upload(self, data: Source, name: str = "data") -> Stored:
        """Store a data frame or a file. The same name again is the next version."""
        upload = {"data": {"name": name}, "files": {"file": _as_file(data)}}
        return Stored._of(self._connection.json("POST", f"{self._path}/datasets", **upload))

    def add_model(self, model: DocumentSource, name: str = "model") -> Stored:
        """Store a model document. The same name again is the next version."""
        body = {"name": name, "spec": content_of(model)}
        return Stored._of(self._connection.json("POST", f"{self._path}/models", json=body))

    def fit(self, dataset: Stored | str, model: Stored | str, **options: Any) -> Fit:
        """Queue a fit of a stored dataset and model, or of their ids."""
        dataset_id, model_id = (
            each if isinstance(each, str) else each.id for each in (dataset, model)
        )
        body = {"dataset_id": dataset_id, "model_id": model_id, "options": content_of(options)}
        return Fit(self._connection, submit(self._connection, f"{self._path}/fits", body))

    def set_role(self, user: str, role: Literal["owner", "analyst", "viewer"]) -> None:
        self._connection.send("PUT", f"{self._path}/members/{segment(user)}", json={"role": role})

    def listing(
        self, kind: Literal["datasets", "models", "fits", "members", "audit"]
    ) -> pd.DataFrame:
        """All of one kind in the study, oldest first."""
        return pd.DataFrame(list(self._connection.items(f"{self._path}/{segment(kind)}")))

    def __repr__(self) -> str:
        return f"<Study {self.id} {self.name!r}>"


class Client:
    """A connection to a Curelib service, by default that of CURELIB_URL and CURELIB_TOKEN.

    Give your own `http` client for a private certificate authority or a proxy.
    """

    def __init__(
        self, url: str | None = None, token: str | None = None, *, http: httpx.Client | None = None
    ) -> None:
        url = url or os.environ.get("CURELIB_URL") or "http://127.0.0.1:8000"
        token = (token or os.environ.get("CURELIB_TOKEN") or "").strip()
        if not (token and token.isascii() and token.isprintable()):
            raise InputError("Give a token, or set CURELIB_TOKEN: `curelib user add` prints one.")
        self._connection = Connection(url, token, http or httpx.Client(timeout=TIMEOUT))

    def create_study(self, name: str) -> Study:
        return Study(self._connection, self.request("POST", "/studies", {"name": name}))

    def studies(self) -> list[Study]:
        return [Study(self._connection, each) for each in self._connection.items("/studies")]

    def study(self, id: str) -> Study:
        return Study(self._connection, self.request("GET", f"/studies/{segment(id)}"))

    def fit(self, id: str) -> Fit:
        """A fit that was queued earlier."""
        return Fit(self._connection, self.request("GET", f"/fits/{segment(id)}"))

    def job(self, id: str) -> Job:
        return Job(self._connection, self.request("GET", f"/jobs/{segment(id)}"))

    def request(self, method: str, path: str, body: Any = None) -> Any:
        """Any route under /api/v1 that answers in JSON."""
        return self._connection.json(method, path, json=body)

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _as_file(data: Source) -> tuple[str, bytes]:
    if isinstance(data, bytes):
        return "data", data
    if isinstance(data, pd.DataFrame):
        return "data.parquet", _parquet(data)
    try:
        return Path(data).name, Path(data).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {data}: {error.strerror}. Check the path.") from None


def _parquet(frame: pd.DataFrame) -> bytes:
    """Parquet keeps types, levels and every digit."""
    frame = index_as_columns(frame).rename(columns=str)
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"The data frame has two columns named {repeated!r}; rename one.")
    mixed = [name for name in frame if pd.api.types.infer_dtype(frame[name]).startswith("mixed")]
    output = io.BytesIO()
    frame.astype(dict.fromkeys(mixed, "string")).to_parquet(output, index=False)
    return output.getvalue()
