"""The pieces of a long fit, and the helper tasks that share them."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

ID = sa.String(36)


def upgrade() -> None:
    is_helper = sa.Column("is_helper", sa.Boolean, nullable=False, server_default=sa.false())
    op.add_column("tasks", is_helper)
    op.create_table(
        "shared_pieces",
        sa.Column("job_id", ID, nullable=False),
        sa.Column("key", sa.Text, nullable=False),
        sa.Column("lease", ID),
        sa.Column("outcome", sa.LargeBinary),
        sa.PrimaryKeyConstraint("job_id", "key", name="pk_shared_pieces"),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_shared_pieces_job_id"),
    )
