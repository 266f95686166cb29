"""The client, and the studies that it reaches."""

import io
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

import httpx
import pandas as pd

from curelib.base.errors import InputError
from curelib.client.connection import Connection, ServiceError
from curelib.client.jobs import Fit, Job, segment, submit
from curelib.data.read import Source
from curelib.data.sheet import index_as_columns
from curelib.spec.base import DocumentSource, content_of

TIMEOUT = httpx.Timeout(600.0, connect=10.0)  # a large upload is read before it is answered


@dataclass(frozen=True)
class Stored:
    """One version of a dataset, a model or a life table that the service stores.

    Attributes
    ----------
    id : str
        What identifies it in `Study.fit` and in the API.
    name : str
        The name that all its versions share.
    version : int
        Its number among those versions, from 1.
    sha256 : str
        The hash of the file, or of what the model says.
    """

    id: str
    name: str
    version: int
    sha256: str

    @classmethod
    def _of(cls, answer: dict[str, Any]) -> Self:
        return cls(answer["id"], answer["name"], answer["version"], answer["sha256"])


class Study:
    """A study: datasets, models and fits that only its members can see.

    Get one from `Client.create_study`, `Client.study` or `Client.studies`.

    Attributes
    ----------
    id : str
        What identifies it in `Client.study` and in the API.
    name : str
        The name that it was created with.
    """

    def __init__(self, connection: Connection, answer: dict[str, Any]) -> None:
        self.id: str = answer["id"]
        self.name: str = answer["name"]
        self._connection = connection
        self._path = f"/studies/{segment(self.id)}"

    def upload(self, data: Source, name: str = "data") -> Stored:
        """Store a data frame or a file in the study.

        Parameters
        ----------
        data : pandas.DataFrame, path or bytes
            The table. A file is stored byte for byte, and a data frame as Parquet.
        name : str
            The dataset's name. Using a name again makes its next version.

        Returns
        -------
        Stored
            The new version of the dataset.
        """
        upload = {"data": {"name": name}, "files": {"file": _as_file(data)}}
        return Stored._of(self._connection.json("POST", f"{self._path}/datasets", **upload))

    def upload_life_table(
        self, table: Source | Sequence[Source], name: str = "life table"
    ) -> Stored:
        """Store a life table in the study, for models with ``population``.

        Parameters
        ----------
        table : pandas.DataFrame, path or bytes
            The table; or a list of the Human Mortality Database's files, one for each sex.
        name : str
            The life table's name. Using a name again makes its next version.

        Returns
        -------
        Stored
            The new version of the life table.
        """
        parts: Any = table if isinstance(table, list | tuple) else [table]
        upload = {"data": {"name": name}, "files": [("file", _as_file(part)) for part in parts]}
        return Stored._of(self._connection.json("POST", f"{self._path}/life-tables", **upload))

    def add_model(self, model: DocumentSource, name: str = "model") -> Stored:
        """Store a model document in the study.

        Parameters
        ----------
        model : dict or path
            The model document, or a JSON file that holds it.
        name : str
            The model's name. Using a name again makes its next version.

        Returns
        -------
        Stored
            The new version of the model.
        """
        body = {"name": name, "spec": content_of(model)}
        return Stored._of(self._connection.json("POST", f"{self._path}/models", json=body))

    def fit(
        self,
        dataset: Stored | str,
        model: Stored | str,
        *,
        life_table: Stored | str | None = None,
        **options: Any,
    ) -> Fit:
        """Queue a fit of a stored model to a stored dataset.

        Parameters
        ----------
        dataset : Stored or str
            What `upload` returned, or its id.
        model : Stored or str
            What `add_model` returned, or its id.
        life_table : Stored or str, optional
            What `upload_life_table` returned, or its id.
        **options
            The options of `curelib.fit`, such as ``seed`` and ``starts``.

        Returns
        -------
        Fit
            The queued fit. Its `wait` method gives the result.
        """
        dataset_id, model_id = (
            each if isinstance(each, str) else each.id for each in (dataset, model)
        )
        body = {"dataset_id": dataset_id, "model_id": model_id, "options": content_of(options)}
        if life_table is not None:
            if not isinstance(life_table, Stored | str):
                raise InputError("Store the life table with `upload_life_table`, and pass that.")
            body["life_table_id"] = life_table if isinstance(life_table, str) else life_table.id
        return Fit(self._connection, submit(self._connection, f"{self._path}/fits", body))

    def set_role(self, user: str, role: Literal["owner", "analyst", "viewer"]) -> None:
        """Add a member or change their role. Only owners and administrators may.

        Parameters
        ----------
        user : str
            The user's name.
        role : {"owner", "analyst", "viewer"}
            Viewers read results, analysts also see the data and fit, and owners also set members.
        """
        self._connection.send("PUT", f"{self._path}/members/{segment(user)}", json={"role": role})

    def set_minimum_group_size(self, size: int) -> None:
        """Set the smallest level or group that a result may show to viewers. Only owners may.

        Parameters
        ----------
        size : int
            A new result with a group of fewer subjects is withheld until `Fit.release`.
        """
        self._connection.send("PUT", f"{self._path}/disclosure", json={"minimum_group_size": size})

    def erase(self, dataset: Stored | str, reason: str) -> dict[str, Any]:
        """Erase a dataset's file and profile for good. Only owners may.

        Its hash and its results stay, and its unfinished jobs are cancelled.

        Parameters
        ----------
        dataset : Stored or str
            What `upload` returned, or its id.
        reason : str
            All members see it and it is kept for ever, so it should name no patient.

        Returns
        -------
        dict
            The dataset's tombstone. ``other_copies`` counts the datasets that still hold the same
            file. If ``purged`` is false, old copies may be left in the database's files.
        """
        path = f"/datasets/{segment(dataset if isinstance(dataset, str) else dataset.id)}"
        if self._connection.json("GET", path)["study_id"] != self.id:
            raise ServiceError("That dataset belongs to another study. Check the id.", "not_found")
        erasure: dict[str, Any] = self._connection.json(
            "POST", f"{path}/erase", json={"reason": reason}
        )
        return erasure

    def listing(
        self, kind: Literal["datasets", "life-tables", "models", "fits", "members", "audit"]
    ) -> pd.DataFrame:
        """List everything of one kind in the study.

        Parameters
        ----------
        kind : {"datasets", "life-tables", "models", "fits", "members", "audit"}
            What to list.

        Returns
        -------
        pandas.DataFrame
            One row for each item, oldest first, with the API's fields as columns.
        """
        return pd.DataFrame(list(self._connection.items(f"{self._path}/{segment(kind)}")))

    def __repr__(self) -> str:
        return f"<Study {self.id} {self.name!r}>"


class Client:
    """A connection to a Curelib service. Use it in a ``with`` block, or call `close`.

    Every method raises `InputError` for input that the service cannot use, and `ServiceError` if
    the service refuses the request or cannot be reached.

    Parameters
    ----------
    url : str, optional
        The service's address. Default: ``CURELIB_URL``, or else ``http://127.0.0.1:8000``.
    token : str, optional
        Your token. Default: ``CURELIB_TOKEN``.
    http : httpx.Client, optional
        Your own HTTP client, for a private certificate authority or a proxy.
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
        """Create a study, with you as its owner.

        Parameters
        ----------
        name : str
            The study's name, which need not be unique.

        Returns
        -------
        Study
            The new, empty study.
        """
        return Study(self._connection, self.request("POST", "/studies", {"name": name}))

    def studies(self) -> list[Study]:
        """List the studies of which you are a member.

        Returns
        -------
        list of Study
            Oldest first.
        """
        return [Study(self._connection, each) for each in self._connection.items("/studies")]

    def study(self, id: str) -> Study:
        """Open a study of which you are a member.

        Parameters
        ----------
        id : str
            The study's id.

        Returns
        -------
        Study
            The study.
        """
        return Study(self._connection, self.request("GET", f"/studies/{segment(id)}"))

    def fit(self, id: str) -> Fit:
        """Open a fit that was queued earlier.

        Parameters
        ----------
        id : str
            The fit's id.

        Returns
        -------
        Fit
            The fit, finished or not.
        """
        return Fit(self._connection, self.request("GET", f"/fits/{segment(id)}"))

    def job(self, id: str) -> Job[Any]:
        """Open a fit, bootstrap, rerun or validation that was queued earlier.

        Parameters
        ----------
        id : str
            The job's id.

        Returns
        -------
        Job
            The job, finished or not.
        """
        return Job(self._connection, self.request("GET", f"/jobs/{segment(id)}"))

    def request(self, method: str, path: str, body: Any = None) -> Any:
        """Call any route of the API that answers in JSON.

        Parameters
        ----------
        method : str
            The HTTP method, such as "GET".
        path : str
            The path after ``/api/v1``, such as "/audit/verify".
        body : dict, optional
            The body, which is sent as JSON.

        Returns
        -------
        dict or None
            The parsed answer, or None if it is empty.
        """
        return self._connection.json(method, path, json=body)

    def close(self) -> None:
        """Close the connections to the service. Queued jobs carry on."""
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
    """A data frame is sent as Parquet, which keeps its types, its levels and every digit."""
    frame = index_as_columns(frame).rename(columns=str)
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"The data frame has two columns named {repeated!r}; rename one.")
    mixed = [name for name in frame if pd.api.types.infer_dtype(frame[name]).startswith("mixed")]
    output = io.BytesIO()
    frame.astype(dict.fromkeys(mixed, "string")).to_parquet(output, index=False)
    return output.getvalue()
