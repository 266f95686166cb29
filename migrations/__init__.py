"""Alembic migrations: the only way a schema is made.

To change the schema, add `versions/NNNN_what.py` with `revision`, `down_revision` and `upgrade()`,
and change the tables in `service` to match; a test compares the two. There are no downgrades: the
way back is a backup.
"""
