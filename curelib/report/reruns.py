"""The outcome of verifying a bundle, as plain text."""

from curelib.analysis.bundle import Bundle
from curelib.base.listing import counted
from curelib.report import wording
from curelib.report.tables import DisplayTable
from curelib.report.text import joined, paragraph, table_text
from curelib.result.difference import Reproduction


def verification_text(bundle: Bundle, refit: Reproduction | None) -> str:
    intact = (
        "The files match their checksums, and are those that the result was made from.\n"
        f"SHA-256 of the result: {bundle.result_sha256}"
    )
    if refit is None:
        return intact
    return joined([_outcome(intact, bundle, refit), _corrections_text(refit)])


def _corrections_text(refit: Reproduction) -> str:
    heading = "The refit used the methods of the stored result. A new fit would differ:"
    items = [paragraph(correction, "    ", "  - ") for correction in refit.corrections]
    return "\n".join([heading, *items]) if items else ""


def _outcome(intact: str, bundle: Bundle, refit: Reproduction) -> str:
    if refit.matched:
        largest = wording.number(refit.largest_difference, 2)
        return f"{intact}\nThe refit matches the result; the largest difference is {largest}."
    provenance = bundle.document.provenance
    libraries = ", ".join(map(" ".join, provenance.libraries.items()))
    rows = [
        [wording.one_line(str(value)) for value in (mismatch.path, mismatch.before, mismatch.after)]
        for mismatch in refit.mismatches
    ]
    title = f"The refit DOES NOT match: it differs in {counted(refit.mismatch_count, 'value')}."
    advice = f"The result was made by Curelib {provenance.engine_version} with {libraries}."
    return joined(
        [intact, table_text(DisplayTable(title, ["", "Stored", "Refit"], rows)), paragraph(advice)]
    )
