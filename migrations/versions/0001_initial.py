"""The first schema, with the triggers that keep the record from being changed."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

ID, HASH, TIME = sa.String(36), sa.String(64), sa.DateTime(timezone=True)
IMMUTABLE = ("audit_entries", "blob_parts", "datasets", "models", "fits", "results")
NEVER_DELETED = (*IMMUTABLE, "studies", "users")


def upgrade() -> None:
    _accounts_and_studies()
    _inputs()
    _jobs_and_results()
    _audit()
    _triggers()


def _accounts_and_studies() -> None:
    _table(
        "users",
        _required(name=sa.Text, created_at=TIME, admin=sa.Boolean, disabled=sa.Boolean),
        key=["name"],
    )
    _table(
        "tokens",
        _required(id=ID, created_at=TIME, user=sa.Text, name=sa.Text, sha256=HASH, expires_at=TIME)
        + _optional(revoked_at=TIME, parent_id=ID),
        references={"user": "users.name", "parent_id": "tokens.id"},
        unique=[["sha256"]],
        indexes=[["user"]],
    )
    _table(
        "studies",
        _required(id=ID, created_at=TIME, name=sa.Text, created_by=sa.Text, archived=sa.Boolean),
        references={"created_by": "users.name"},
    )
    _table(
        "memberships",
        _required(study_id=ID, user=sa.Text, role=sa.Text),
        key=["study_id", "user"],
        references={"study_id": "studies.id", "user": "users.name"},
        indexes=[["user"]],
    )


def _inputs() -> None:
    _table(
        "blob_parts",
        _required(sha256=HASH, number=sa.Integer, content=sa.LargeBinary),
        key=["sha256", "number"],
    )
    _table_in_study(
        "datasets",
        _required(name=sa.Text, version=sa.Integer, file_name=sa.Text, sha256=HASH)
        + _required(bytes=sa.BigInteger, rows=sa.Integer, columns=sa.Integer, inspection=sa.JSON),
        unique=[["study_id", "name", "version"]],
    )
    _table_in_study(
        "models",
        _required(name=sa.Text, version=sa.Integer, sha256=HASH, spec=sa.JSON),
        unique=[["study_id", "name", "version"]],
    )
    _table_in_study(
        "fits",
        _required(dataset_id=ID, model_id=ID, options=sa.JSON),
        references={"dataset_id": "datasets.id", "model_id": "models.id"},
    )


def _jobs_and_results() -> None:
    _table_in_study(
        "jobs",
        _required(kind=sa.Text, fit_id=ID, request_sha256=HASH)
        + _optional(replicates=sa.Integer, seed=sa.BigInteger)
        + _optional(idempotency_key=sa.Text, request_id=sa.Text)
        + _required(status=sa.Text, served_at=sa.Double, retries=sa.Integer, progress=sa.JSON)
        + _optional(started_at=TIME, finished_at=TIME, draft=sa.LargeBinary)
        + _optional(result_version=sa.Integer, reproduction=sa.JSON, failure=sa.JSON),
        references={"fit_id": "fits.id"},
        unique=[["created_by", "idempotency_key"]],
        indexes=[["created_by", "served_at"], ["fit_id"], ["status"]],
    )
    _table(
        "tasks",
        _required(id=ID, job_id=ID, stage=sa.Text, first=sa.Integer, stop=sa.Integer)
        + _required(status=sa.Text, attempts=sa.Integer)
        + _optional(lease=ID, lease_expires=sa.Double, progress=sa.JSON, pieces=sa.JSON),
        references={"job_id": "jobs.id"},
        indexes=[["job_id", "status", "first"], ["status"]],
    )
    _table_in_study(
        "results",
        _required(fit_id=ID, job_id=ID, version=sa.Integer, sha256=HASH)
        + _optional(replicates=sa.Integer, seed=sa.BigInteger),
        references={"fit_id": "fits.id", "job_id": "jobs.id"},
        unique=[["fit_id", "version"], ["job_id"]],
    )


def _audit() -> None:
    _table(
        "audit_entries",
        _required(sequence=sa.BigInteger, at=sa.Text, actor=sa.Text, action=sa.Text)
        + _optional(study_id=ID, object_id=sa.Text, seal=HASH, request_id=sa.Text)
        + _required(details=sa.Text, previous_hash=HASH, hash=HASH),
        key=["sequence"],
        indexes=[["study_id", "sequence"]],
    )


def _triggers() -> None:
    refused = [(table, "UPDATE") for table in IMMUTABLE]
    refused += [(table, "DELETE") for table in NEVER_DELETED]
    if op.get_bind().dialect.name == "sqlite":
        action = "BEGIN SELECT RAISE(ABORT, '{table} is append-only'); END"
    else:
        op.execute(
            "CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN "
            "RAISE integrity_constraint_violation USING MESSAGE = TG_TABLE_NAME || "
            "' is append-only'; END $$"
        )
        refused += [(table, "TRUNCATE") for table in NEVER_DELETED]
        action = "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
    for table, change in refused:
        op.execute(
            f"CREATE TRIGGER {table}_no_{change.lower()} BEFORE {change} ON {table} "
            + action.format(table=table)
        )


Columns = list[sa.Column[Any]]


def _required(**types: Any) -> Columns:
    return [
        sa.Column(name, kind, nullable=False, autoincrement=False) for name, kind in types.items()
    ]


def _optional(**types: Any) -> Columns:
    return [sa.Column(name, kind) for name, kind in types.items()]


def _table_in_study(
    name: str,
    columns: Columns,
    references: dict[str, str] | None = None,
    unique: list[list[str]] | None = None,
    indexes: list[list[str]] | None = None,
) -> None:
    _table(
        name,
        _required(id=ID, created_at=TIME, study_id=ID, created_by=sa.Text) + columns,
        references={"study_id": "studies.id", "created_by": "users.name", **(references or {})},
        unique=unique,
        indexes=[["study_id"], *(indexes or ())],
    )


def _table(
    name: str,
    columns: Columns,
    key: list[str] | None = None,
    references: dict[str, str] | None = None,
    unique: list[list[str]] | None = None,
    indexes: list[list[str]] | None = None,
) -> None:
    op.create_table(
        name,
        *columns,
        sa.PrimaryKeyConstraint(*(key or ["id"]), name=f"pk_{name}"),
        *(
            sa.ForeignKeyConstraint([column], [target], name=f"fk_{name}_{column}")
            for column, target in (references or {}).items()
        ),
        *(sa.UniqueConstraint(*on, name="_".join(["uq", name, *on])) for on in unique or ()),
    )
    for on in indexes or ():
        op.create_index("_".join(["ix", name, *on]), name, on)
