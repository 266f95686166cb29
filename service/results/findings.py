"""What a list of fits says of each: the verdict and the cure fraction of its latest result."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from curelib.result.document import Estimate, ResultDocument
from curelib.result.editions import warnings_today
from curelib.result.verdict import Verdict, verdict_of
from service.caller import Caller
from service.db import blobs
from service.db.engine import Database
from service.fits.schemas import FitOut
from service.results import storage
from service.results.operations import open_result
from service.studies.access import may_see_patients, open_study


@dataclass(frozen=True)
class Findings:
    verdict: Verdict
    cure_fraction: Estimate | None

    @classmethod
    def of(cls, document: ResultDocument) -> "Findings":
        fraction = document.cure.fraction if document.cure else None
        return cls(verdict_of(warnings_today(document)), fraction)


def findings_by_fit(caller: Caller, study_id: str, fits: Iterable[FitOut]) -> dict[str, Findings]:
    """Give the findings of the fits that have a result which the caller may see.

    One audit entry names them all, as an entry for each would bury the rest of the trail.
    """
    with caller.reading() as work:
        open_study(work, study_id, "viewer")
        sees_withheld = may_see_patients(work, study_id)
        results = [
            open_result(work, fit.id, str(fit.latest_version), "viewer", study_id)
            for fit in fits
            if fit.latest_version and (sees_withheld or not fit.latest_withheld)
        ]
    if results:
        caller.record("results.listed", study_id, None, results=[one.id for one in results])
    return {one.fit_id: _findings(caller.service.database, one.sha256) for one in results}


@lru_cache(maxsize=4096)
def _findings(database: Database, sha256: str) -> Findings:
    """A document can be megabytes, so each is read once. The key, its hash, never ages."""
    with database.statements() as session:
        return Findings.of(storage.decode(blobs.get(session, sha256)))
