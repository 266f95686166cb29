"""Requests to the service, with its errors as exceptions."""

import time
from collections.abc import Iterator
from typing import Any

import httpx

from curelib.base.errors import InputError, Problem

PATIENCE_SECONDS = 60.0  # for a service that is restarting or busy
RETRY_SECONDS = 1.0
BUSY = (429, 502, 503)


class ServiceError(RuntimeError):
    """The service refused a request or could not be reached, or a job did not succeed.

    Attributes
    ----------
    code : str
        The API's error code, such as "not_found", "withheld" or "erased"; or else "unreachable",
        "unexpected" or "cancelled".
    """

    def __init__(self, message: str, code: str) -> None:
        super().__init__(message, code)
        self.code = code

    def __str__(self) -> str:
        return str(self.args[0])


class Connection:
    def __init__(self, url: str, token: str, http: httpx.Client) -> None:
        self._url = url.rstrip("/").removesuffix("/api/v1")
        self._authorization = {"Authorization": f"Bearer {token}"}
        self._http = http

    def send(
        self, method: str, path: str, *, patient: bool = False, **arguments: Any
    ) -> httpx.Response:
        """A successful response. A `patient` request, which must be safe to repeat, is retried."""
        headers = self._authorization | arguments.pop("headers", {})
        url = f"{self._url}/api/v1{path}"
        deadline = time.monotonic() + PATIENCE_SECONDS * patient
        while True:
            try:
                response = self._http.request(method, url, headers=headers, **arguments)
            except (httpx.TransportError, httpx.InvalidURL) as error:
                if time.monotonic() >= deadline:
                    message = f"Cannot reach {self._url} ({error}). Check the URL and the service."
                    raise ServiceError(message, "unreachable") from None
            else:
                if response.is_success:
                    return response
                if response.status_code not in BUSY or time.monotonic() >= deadline:
                    raise _refusal(response)
            time.sleep(RETRY_SECONDS)

    def json(self, method: str, path: str, **arguments: Any) -> Any:
        response = self.send(method, path, **arguments)
        if not response.content:
            return None
        if "json" not in response.headers.get("Content-Type", ""):
            raise ServiceError(f"The answer to {method} {path} is not JSON.", "unexpected")
        return response.json()

    def items(self, path: str) -> Iterator[dict[str, Any]]:
        """Every item of a paged list."""
        offset = 0
        while offset is not None:
            page = self.json("GET", path, params={"offset": offset})
            yield from page["items"]
            offset = page["next_offset"]

    def close(self) -> None:
        self._http.close()


def input_error(message: str, problems: list[dict[str, Any]]) -> InputError:
    known = Problem.__dataclass_fields__
    found = [Problem(**{key: each[key] for key in known if key in each}) for each in problems]
    return InputError(found or message)


def _refusal(response: httpx.Response) -> Exception:
    if response.headers.get("Content-Type") != "application/problem+json":
        status = f"{response.status_code} {response.reason_phrase}"
        return ServiceError(f"The server answered {status}. Check the URL.", "unexpected")
    details = response.json()
    if response.status_code == 422:
        return input_error(details["detail"], details["problems"])
    return ServiceError(details["detail"], details["code"])
