"""A first model document, guessed from a table's names and values, for the analyst to edit."""

from curelib.data.draft.proposal import Proposal, draft_model, propose_model

__all__ = ["Proposal", "draft_model", "propose_model"]
