"""The settings, read from CURELIB_* environment variables."""

from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path

from pydantic import Field, PositiveFloat, PositiveInt, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from curelib.base.errors import InputError, Problem
from curelib.base.limits import DEFAULT_LIMITS, Limits

_DRIVERS = {
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
    "postgresql+psycopg": "postgresql+psycopg",
    "sqlite": "sqlite",
}


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="CURELIB_", env_ignore_empty=True, frozen=True)

    home: Path = Path("~/.curelib")
    database_url: str | None = Field(None, repr=False)
    broker_url: str | None = Field(None, repr=False)
    broker_prefix: str = "curelib:"
    database_timeout_seconds: PositiveFloat = 5
    erasure_rewrites_tables: bool = True
    trusted_proxies: str = ""
    max_token_days: float = Field(3650, gt=0, le=3650)

    # Lower than the library's limits, so that a file at the limit fits in max_heavy_memory_bytes.
    max_upload_bytes: PositiveInt = 2**29
    max_unpacked_bytes: PositiveInt = 2**29
    max_rows: PositiveInt = DEFAULT_LIMITS.rows
    max_columns: PositiveInt = DEFAULT_LIMITS.columns
    max_cells: PositiveInt = 100_000_000
    max_states: PositiveInt = DEFAULT_LIMITS.states
    max_terms: PositiveInt = DEFAULT_LIMITS.terms
    max_json_bytes: PositiveInt = 16 * 2**20
    max_replicates: PositiveInt = 10_000
    max_jobs_per_user: PositiveInt = 200
    max_requests_per_minute: PositiveInt = 30_000

    max_prediction_seconds: PositiveFloat = 60
    max_task_seconds: PositiveFloat = 6 * 3600
    max_task_memory_bytes: PositiveInt = 16 * 2**30
    max_attempts: PositiveInt = 5
    lease_seconds: float = Field(15, ge=1, le=3600)

    api_processes: PositiveInt = 2
    api_threads: PositiveInt = 16
    heavy_processes: PositiveInt = 2
    max_heavy_requests: PositiveInt = 128
    max_heavy_seconds: PositiveFloat = 300
    max_heavy_memory_bytes: PositiveInt = 8 * 2**30

    @field_validator("trusted_proxies")
    @classmethod
    def _known_networks(cls, text: str) -> str:
        try:
            parse_networks(text)
        except ValueError:
            raise ValueError("list addresses or networks, such as 127.0.0.1,10.0.0.0/8") from None
        return text

    @field_validator("database_url")
    @classmethod
    def _known_database(cls, url: str | None) -> str | None:
        try:
            if url is None or make_url(url).drivername in _DRIVERS:
                return url
        except (ArgumentError, ValueError):
            pass
        raise ValueError("write it as postgresql://USER:PASSWORD@HOST/DATABASE")

    @field_validator("broker_url")
    @classmethod
    def _known_broker(cls, url: str | None) -> str | None:
        if url is None or url.startswith(("redis://", "rediss://", "redis+socket://")):
            return url
        raise ValueError("write it as redis://HOST:PORT/NUMBER")

    @property
    def database(self) -> URL:
        if self.database_url is None:
            return self.file_in_home("curelib.db")
        url = make_url(self.database_url)
        return url.set(drivername=_DRIVERS[url.drivername])

    @property
    def limits(self) -> Limits:
        """The limits that the engine enforces."""
        return Limits(
            bytes=self.max_upload_bytes,
            unpacked_bytes=self.max_unpacked_bytes,
            rows=self.max_rows,
            columns=self.max_columns,
            cells=self.max_cells,
            states=self.max_states,
            terms=self.max_terms,
        )

    def file_in_home(self, name: str) -> URL:
        """The URL of an SQLite file in the home folder, which is made private if it is new."""
        home = self.home.expanduser().resolve()
        try:
            home.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not (home / name).exists():
                (home / name).touch(mode=0o600)
        except OSError as error:
            raise InputError(
                f"Cannot write in {home}: {error.strerror}. Set CURELIB_HOME to another folder."
            ) from None
        return URL.create("sqlite", database=str(home / name))


def parse_networks(text: str) -> list[IPv4Network | IPv6Network]:
    return [ip_network(word) for word in text.replace(",", " ").split()]


def load_settings() -> Settings:
    """The settings in the environment. An error never quotes a value: URLs hold passwords."""
    try:
        return Settings()
    except ValidationError as error:
        raise InputError(
            Problem(
                f"CURELIB_{str(details['loc'][0]).upper()}: "
                f"{details.get('ctx', {}).get('error') or details['msg']}."
            )
            for details in error.errors()
        ) from None
