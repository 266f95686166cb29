"""Queued work: fits, and the bootstraps, reruns and validations of their results."""

import io
import os
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar, cast
from urllib.parse import quote

import numpy as np
import pandas as pd

from curelib.api import Result, load
from curelib.base.progress import Progress, ProgressCallback
from curelib.client.connection import Connection, ServiceError, input_error
from curelib.report.progress_bar import progress_display
from curelib.report.validation.view import Validation
from curelib.result.validation import ValidationDocument
from curelib.spec.base import content_of

if TYPE_CHECKING:
    from curelib.client.resources import Stored

Outcome = TypeVar("Outcome", Result, Validation)
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Version = int | Literal["latest"]
FIRST_PAUSE, LONGEST_PAUSE = 0.05, 1.0


def segment(name: object) -> str:
    """An id or a name, escaped for use as one segment of a URL's path."""
    return quote(str(name), safe="")


def submit(connection: Connection, path: str, body: dict[str, Any] | None) -> dict[str, Any]:
    """Queue a job; its key lets the service recognise a repeat of the request."""
    headers = {"Idempotency-Key": uuid.uuid4().hex}
    state: dict[str, Any] = connection.json("POST", path, json=body, headers=headers)
    return state


class Job(Generic[Outcome]):
    """Work in the service's queue, which carries on whether or not anyone waits for it.

    Attributes
    ----------
    id : str
        What identifies it in `Client.job` and in the API.
    """

    def __init__(self, connection: Connection, state: dict[str, Any]) -> None:
        self.id: str = state["id"]
        self._connection = connection
        self._fit_id: str = state["fit_id"]
        self._path = f"/jobs/{segment(self.id)}"

    def status(self) -> Status:
        """Ask the service how far the job is.

        Returns
        -------
        str
            "queued", "running", "succeeded", "failed" or "cancelled".
        """
        status: Status = self._connection.json("GET", self._path)["status"]
        return status

    def cancel(self) -> None:
        """Cancel the job. Raises `ServiceError` if it has already succeeded or failed."""
        self._connection.send("POST", f"{self._path}/cancel")

    def wait(
        self, timeout: float | None = None, *, progress: ProgressCallback | None = None
    ) -> Outcome:
        """Wait for the job to finish, even through a restart of the service.

        Parameters
        ----------
        timeout : float, optional
            The most seconds to wait. Default: no limit.
        progress : callable, optional
            Called with each progress report. Default: show a progress bar.

        Returns
        -------
        Result or Validation
            What the job made.

        Raises
        ------
        InputError
            If the job failed on its data, model or options.
        ServiceError
            If it failed for another reason, or was cancelled.
        TimeoutError
            If it is still unfinished after `timeout` seconds.
        """
        with nullcontext(progress) if progress else progress_display() as show:
            for state in self._states(timeout):
                show(Progress(**{key: state["progress"][key] for key in Progress.__match_args__}))
        if state["status"] == "cancelled":
            raise ServiceError(f"The job {self.id} was cancelled.", "cancelled")
        if state["error_code"] == "input":
            raise input_error(state["error"], state["problems"])
        if state["status"] == "failed":
            raise ServiceError(state["error"], state["error_code"])
        return cast(Outcome, self._made(state))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.id}>"

    def _made(self, state: dict[str, Any]) -> object:
        if state["kind"] == "validation":
            stored = self._connection.json("GET", f"/validations/{segment(self.id)}")
            return Validation(ValidationDocument.model_validate(stored))
        return load(self._connection.json("GET", self._result_path(state["result_version"])))

    def _states(self, timeout: float | None) -> Iterator[dict[str, Any]]:
        started, pause = time.monotonic(), FIRST_PAUSE
        while True:
            state = self._connection.json("GET", self._path, patient=True)
            yield state
            if state["status"] not in ("queued", "running"):
                return
            if timeout is not None and time.monotonic() - started >= timeout:
                raise TimeoutError(f"The job {self.id} is still {state['status']}.")
            time.sleep(pause)
            pause = min(1.2 * pause, LONGEST_PAUSE)

    def _result_path(self, version: Version) -> str:
        return f"/fits/{segment(self._fit_id)}/results/{segment(version)}"


class Fit(Job[Result]):
    """A fit and its results: version 1 is the fit itself, and each bootstrap adds one."""

    def result(self, version: Version = "latest") -> Result:
        """Download a result of the fit.

        Parameters
        ----------
        version : int or "latest"
            The version of the result.

        Returns
        -------
        Result
            It predicts, plots and reports on this machine, with no further request.
        """
        return load(self._connection.json("GET", self._result_path(version)))

    def bootstrap(self, replicates: int = 1000, seed: int | None = None) -> Job[Result]:
        """Queue a bootstrap, which adds a version of the result.

        Parameters
        ----------
        replicates : int
            How many times to resample the subjects and refit.
        seed : int, optional
            Fixes the resampling. Default: the fit's seed.

        Returns
        -------
        Job
            The queued bootstrap.
        """
        body = {"replicates": replicates, "seed": seed}
        path = f"/fits/{segment(self.id)}/bootstrap"
        return Job(self._connection, submit(self._connection, path, body))

    def validate(
        self,
        dataset: "Stored | str | None" = None,
        *,
        times: Sequence[float] | float,
        against: "Fit | str | None" = None,
        **settings: Any,
    ) -> Job[Validation]:
        """Queue a validation of the fit's predictions.

        Parameters
        ----------
        dataset : Stored or str, optional
            A dataset of the same study, or its id. Without it, the fit is cross-validated.
        times : sequence of float
            The horizons, counted from the origin in the data's unit.
        against : Fit or str, optional
            Also score another fit (or its id), or with "no_cure" the same model without cure.
        **settings
            `landmark`, `folds`, `groups` and `seed`, as for `Result.validate`.

        Returns
        -------
        Job
            The queued validation.
        """
        body = content_of({"times": np.atleast_1d(times), **settings})
        body["dataset_id"] = getattr(dataset, "id", dataset)
        body["against" if against == "no_cure" else "against_fit_id"] = getattr(
            against, "id", against
        )
        path = f"{self._result_path('latest')}/validations"
        return Job(self._connection, submit(self._connection, path, body))

    def subjects(self, version: Version = "latest") -> pd.DataFrame:
        """Download each subject's probability of cure. Viewers may not.

        Parameters
        ----------
        version : int or "latest"
            The version of the result.

        Returns
        -------
        pandas.DataFrame
            One row for each subject. The column ``id`` is text.
        """
        content = self._connection.send("GET", f"{self._result_path(version)}/subjects").content
        return pd.read_csv(io.BytesIO(content), dtype={"id": str}, keep_default_na=False)

    def save_bundle(self, path: str | os.PathLike[str], version: Version = "latest") -> None:
        """Save the zip of data, model, options and result that ``curelib verify`` checks.

        Parameters
        ----------
        path : path
            The file to write. It will hold patients' data.
        version : int or "latest"
            The version of the result.
        """
        response = self._connection.send("GET", f"{self._result_path(version)}/bundle")
        Path(path).write_bytes(response.content)

    def release(self, version: Version = "latest") -> None:
        """Let viewers see a result that was withheld for its small groups. Only owners may.

        Parameters
        ----------
        version : int or "latest"
            The version of the result.
        """
        self._connection.send("POST", f"{self._result_path(version)}/release")
