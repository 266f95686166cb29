"""Validations, and the plan that the job of one keeps."""

import sqlalchemy as sa
from alembic import op

from migrations.append_only import make_append_only

revision = "0005"
down_revision = "0004"

ID = sa.String(36)
REFERENCES = {
    "study_id": "studies.id",
    "created_by": "users.name",
    "fit_id": "fits.id",
    "dataset_id": "datasets.id",
    "against_fit_id": "fits.id",
}


def upgrade() -> None:
    op.add_column("jobs", sa.Column("validation", sa.JSON))
    op.create_table(
        "validations",
        sa.Column("id", ID, nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("study_id", ID, nullable=False),
        sa.Column("created_by", sa.Text, nullable=False),
        sa.Column("fit_id", ID, nullable=False),
        sa.Column("result_version", sa.Integer, nullable=False),
        sa.Column("dataset_id", ID),
        sa.Column("against_fit_id", ID),
        sa.Column("sha256", sa.String(64), nullable=False),
        sa.Column("withheld", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_validations"),
        *(
            sa.ForeignKeyConstraint([column], [target], name=f"fk_validations_{column}")
            for column, target in REFERENCES.items()
        ),
    )
    for column in ("study_id", "fit_id"):
        op.create_index(f"ix_validations_{column}", "validations", [column])
    make_append_only("validations")
