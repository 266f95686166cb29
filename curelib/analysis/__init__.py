"""A fit in pieces that any process can compute, the dry run, and bundles for an auditor."""

from curelib.analysis.analysis import Analysis

__all__ = ["Analysis"]
