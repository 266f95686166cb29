"""The descent of tokens, credentials in the audit trail, withheld results, and erasure."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

ID, TIME = sa.String(36), sa.DateTime(timezone=True)

# The one update that a dataset allows: its erasure, once the audit trail records it.
_KEPT = ("id", "created_at", "study_id", "created_by", "name", "version", "sha256", "bytes")
_IS_ERASURE = " AND ".join(
    [
        "OLD.erased_at IS NULL AND NEW.erased_at IS NOT NULL",
        "CAST(NEW.inspection AS TEXT) = '{}' AND NEW.file_name = ''",
        *(f'NEW."{column}" = OLD."{column}"' for column in (*_KEPT, "rows", "columns")),
        "EXISTS (SELECT 1 FROM audit_entries WHERE study_id = OLD.study_id "
        "AND action = 'dataset.erased' AND object_id = OLD.id)",
    ]
)
# The one deletion of bytes: those of an erased dataset that nothing else has.
_IS_ERASED_CONTENT = (
    "EXISTS (SELECT 1 FROM datasets WHERE sha256 = OLD.sha256 AND erased_at IS NOT NULL) "
    "AND NOT EXISTS (SELECT 1 FROM datasets WHERE sha256 = OLD.sha256 AND erased_at IS NULL) "
    "AND NOT EXISTS (SELECT 1 FROM results WHERE sha256 = OLD.sha256)"
)


def upgrade() -> None:
    _tokens()
    for table in ("audit_entries", "jobs"):
        op.add_column(table, sa.Column("token_id", ID))
        op.add_column(table, sa.Column("token_issued_by", sa.Text))
        op.add_column(table, sa.Column("address", sa.Text))
    _withholding()
    op.add_column("datasets", sa.Column("erased_at", TIME))
    op.add_column("datasets", sa.Column("erased_by", sa.Text))
    op.add_column("datasets", sa.Column("erasure_reason", sa.Text))
    _refuse_unless("datasets", "UPDATE", _IS_ERASURE)
    _refuse_unless("blob_parts", "DELETE", _IS_ERASED_CONTENT)


def _tokens() -> None:
    op.add_column("tokens", sa.Column("issued_by", sa.Text))
    for name, default in (("can_issue", sa.true()), ("is_session", sa.false())):
        op.add_column("tokens", sa.Column(name, sa.Boolean, nullable=False, server_default=default))
    op.create_index("ix_tokens_parent_id", "tokens", ["parent_id"])
    database = op.get_bind()
    issued = "SELECT object_id, actor, details FROM audit_entries WHERE action = 'token.issued'"
    for token_id, actor, details in database.execute(sa.text(issued)).all():
        if json.loads(details)["user"] != actor:
            database.execute(
                sa.text("UPDATE tokens SET issued_by = :actor WHERE id = :id OR parent_id = :id"),
                {"actor": actor, "id": token_id},
            )
    # In schema 0001 only browser sessions have a parent.
    op.execute("UPDATE tokens SET is_session = true, can_issue = false WHERE parent_id IS NOT NULL")


def _withholding() -> None:
    minimum = sa.Column("minimum_group_size", sa.Integer, nullable=False, server_default="5")
    op.add_column("studies", minimum)
    op.create_table(
        "withholdings",
        sa.Column("result_id", ID, nullable=False),
        sa.Column("study_id", ID, nullable=False),
        sa.PrimaryKeyConstraint("result_id", name="pk_withholdings"),
        sa.ForeignKeyConstraint(["result_id"], ["results.id"], name="fk_withholdings_result_id"),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], name="fk_withholdings_study_id"),
    )


def _refuse_unless(table: str, change: str, condition: str) -> None:
    """Replace a trigger that refuses every `change` by one that allows the rows that qualify."""
    name, message = f"{table}_no_{change.lower()}", f"'{table} is append-only'"
    if op.get_bind().dialect.name == "sqlite":
        op.execute(f"DROP TRIGGER {name}")
        action = f"WHEN ({condition}) IS NOT TRUE BEGIN SELECT RAISE(ABORT, {message}); END"
    else:
        op.execute(f"DROP TRIGGER {name} ON {table}")
        # The search path is fixed, or a temporary table could stand in for one in the condition.
        schema = op.get_bind().scalar(sa.text("SELECT quote_ident(current_schema())"))
        op.execute(
            f"CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql "
            f"SET search_path = {schema}, pg_temp AS $$ BEGIN "
            f"IF {condition} THEN RETURN {'NEW' if change == 'UPDATE' else 'OLD'}; END IF; "
            f"RAISE integrity_constraint_violation USING MESSAGE = {message}; END $$"
        )
        action = f"EXECUTE FUNCTION {name}()"
    op.execute(f"CREATE TRIGGER {name} BEFORE {change} ON {table} FOR EACH ROW {action}")
