"""The triggers that keep a new table's rows from being changed or deleted."""

from alembic import op


def make_append_only(table: str) -> None:
    changes = ["UPDATE", "DELETE"]
    if op.get_bind().dialect.name == "sqlite":
        action = f"BEGIN SELECT RAISE(ABORT, '{table} is append-only'); END"
    else:
        changes.append("TRUNCATE")
        action = "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
    for change in changes:
        name = f"{table}_no_{change.lower()}"
        op.execute(f"CREATE TRIGGER {name} BEFORE {change} ON {table} {action}")
