"""Whether a result can be reported, judged by the severities of its warnings."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from curelib.base.listing import counted
from curelib.spec.notices import Notice

VerdictLevel = Literal["serious", "caution", "clear"]
HEADLINES: dict[VerdictLevel, str] = {
    "serious": "Do not report as it stands",
    "caution": "Report with caution",
    "clear": "No problem found",
}


@dataclass(frozen=True)
class Verdict:
    """How many warnings of each severity there are. Notes on housekeeping do not count."""

    serious: int
    cautions: int

    @property
    def level(self) -> VerdictLevel:
        return "serious" if self.serious else "caution" if self.cautions else "clear"

    @property
    def is_reportable(self) -> bool:
        return not self.serious

    @property
    def headline(self) -> str:
        return HEADLINES[self.level]

    @property
    def reason(self) -> str:
        counts = {"serious warning": self.serious, "caution": self.cautions}
        found = " and ".join(counted(count, noun) for noun, count in counts.items() if count)
        return found or "no serious warning and no caution"


def verdict_of(warnings: Iterable[Notice]) -> Verdict:
    """The verdict on a result or a prediction. It needs nothing but their `warnings`.

    Examples
    --------
    >>> verdict = verdict_of([Notice(code="short_follow_up", message="There is no plateau.")])
    >>> verdict.level, verdict.headline, verdict.reason
    ('serious', 'Do not report as it stands', '1 serious warning')
    """
    severities = [warning.severity for warning in warnings]
    return Verdict(severities.count("serious"), severities.count("caution"))
