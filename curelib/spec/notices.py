"""Warnings that travel with a result."""

from curelib.spec.base import Document


class Notice(Document):
    """Something the analyst should know, and what to do next.

    Viewers read these, so a message gives counts and never a subject's id or values.
    """

    code: str
    message: str
