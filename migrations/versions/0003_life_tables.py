"""Life tables, and the one that a fit uses."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from migrations.append_only import make_append_only

revision = "0003"
down_revision = "0002"

ID = sa.String(36)
COLUMNS: dict[str, Any] = {
    "id": ID,
    "created_at": sa.DateTime(timezone=True),
    "study_id": ID,
    "created_by": sa.Text,
    "name": sa.Text,
    "version": sa.Integer,
    "file_name": sa.Text,
    "sha256": sa.String(64),
    "coverage": sa.JSON,
    "content": sa.LargeBinary,
}


def upgrade() -> None:
    op.create_table(
        "life_tables",
        *(sa.Column(name, kind, nullable=False) for name, kind in COLUMNS.items()),
        sa.PrimaryKeyConstraint("id", name="pk_life_tables"),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], name="fk_life_tables_study_id"),
        sa.ForeignKeyConstraint(["created_by"], ["users.name"], name="fk_life_tables_created_by"),
        sa.UniqueConstraint(
            "study_id", "name", "version", name="uq_life_tables_study_id_name_version"
        ),
    )
    op.create_index("ix_life_tables_study_id", "life_tables", ["study_id"])
    # Alembic would copy the table to add a foreign key in SQLite, and so lose its triggers.
    op.execute(
        "ALTER TABLE fits ADD COLUMN life_table_id VARCHAR(36) "
        "CONSTRAINT fk_fits_life_table_id REFERENCES life_tables (id)"
    )
    make_append_only("life_tables")
