"""Editions of the statistical methods. A rerun uses the edition that the stored result used."""

from dataclasses import dataclass

from curelib.result.document import EDITION, FIRST_EDITION, ResultDocument
from curelib.spec.model import ModelSpec


@dataclass(frozen=True)
class Editions:
    """The edition by which to fit, and the edition by which to bootstrap."""

    fit: int = EDITION
    bootstrap: int = EDITION

    @classmethod
    def to_extend(cls, document: ResultDocument) -> "Editions":
        """For new work on a stored fit, such as a bootstrap or an export."""
        return cls(fit=document.provenance.edition)

    @classmethod
    def to_repeat(cls, document: ResultDocument) -> "Editions":
        """For a rerun of everything in a stored result."""
        bootstrap = document.bootstrap.edition if document.bootstrap else EDITION
        return cls(document.provenance.edition, bootstrap)

    def model_as_meant(self, model: ModelSpec) -> ModelSpec:
        """The first edition defined cure at entry, and had no key to say so."""
        if self.fit > FIRST_EDITION or not model.cure:
            return model
        cure = model.cure.model_copy(update={"defined_at": "entry"})
        return model.model_copy(update={"cure": cure})


CURRENT = Editions()


def corrections(document: ResultDocument) -> list[str]:
    """What a new fit would do differently from the edition that made this result."""
    found = []
    if document.cure and document.provenance.edition == FIRST_EDITION:
        found.append(
            "The cure fraction now has a profile-likelihood interval that allows for the sampling "
            "of covariates, and is checked for evidence of cure. The stored interval may be too "
            "narrow."
        )
        if any(warning.code == "delayed_entry" for warning in document.warnings):
            found.append(
                "Delayed entry is now corrected for. The stored estimates describe subjects as "
                "they were on entry."
            )
    if document.cure and document.bootstrap and document.bootstrap.edition == FIRST_EDITION:
        found.append(
            "Bootstrap replicates now try other starts. The stored intervals may be too narrow."
        )
    return found
