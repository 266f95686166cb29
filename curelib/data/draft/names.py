"""What registries and trials call their columns. Each pattern applies to a name's `words_of`."""

import re
from typing import Literal

from curelib.data.sheet import words_of

Endpoint = Literal["death", "relapse", "composite", "cause_specific"]

# From the surest name for a subject's id to the least sure.
IDS = (
    r"usubjid|(patient|subject|record) ?id( number)?|id|bcr patient barcode|(cases? )?submitter id",
    r"p?id|upn|crid|mrn|seqno|subjid|(pseudo|dummy) ?id"
    r"|(pat|pt|patient|subject|subj|person|participant|case|record) ?(id|nr|no|num|number)?",
    r".* p?id",
)
ID_LIKE = "|".join(
    [*IDS, r"obs|index|no|nr|rownames|pidnum|(study|site)id|.*\b(barcode|uuid|identifier)\b.*"]
)
CENTRE = r"(.* )?(cent(er|re)|inst|institution|hospital|facility|(pseudo)?ccn)( id| code| no)?"
CATEGORY = r".*\b(icd\w*|histolog\w*|morpholog\w*|race\d?|ethnic\w*|marital)\b.*|.*type"
LAST_CONTACT = (
    r"(.* )?(last(contact|fu|follow\w*|seen|visit|date)?|follow ?up|l?fup?|futime|lenfol|dlc|dlf"
    r"|lkadt|lstalvdt|letzte\w*|derni[eè]re?s?|[uú]ltim[oa]|laatste)( .*)?"
)
# Dates of care that some patients lack are not events of the disease.
CARE = (
    r"\b(rx|rt|chemo|surg|radi[oa]|therap|treat|hormon|immuno|visit|lab|sampl|biops|admi|discharg"
    r"|consent|scan)"
)
# These follow a transplant, but they neither end follow-up nor rule out cure.
COMPLICATION = r"gvh|\banc\d*\b|neutro|platelet|engraft|^gf$|ptld"
ORIGIN = (
    r"diagnos|\bdx|\bdiag|random|\brand|transplant|\bh?[sc][cm]t|\btx|surgery|start|entry|enrol"
)
BIRTH = r"birth|born|\bdob\b|brth|geb(urt|oorte)|naiss|nacim|nasc"
ENDPOINT_COLUMN = r"paramcd|param|etype|enum|obs|end ?point|event (type|number)|outcome type"

_UNITS = r"days?|weeks?|months?|mos?|mons?|years?|yrs?|hours?|tage|monate|jours|mois|d[ií]as|meses"
_TIME_WORDS = (
    rf"time|date|dt|zeit|temps|tiempo|tempo|fecha|datum|duration|dur|interval|tte|{_UNITS}"
)
_STATUS_WORDS = r"status|stat|censored|censor|cens|cnsr|event|indicator|ind|flag|delta|yn|observed"
_FILLERS = r"of|to|in|at|the|from|since|until|is|had|has|any|patient|recode"
_TIME = (
    rf"\b({_TIME_WORDS})\b|^time|time\d*$|(days|months|years|date)$|^intx|^aval$|^t ?[^\Wxo]?$| t$"
    r"|^surv (mm|yy)$|^lenfol$|^s?los$|^permth|^trtdur|^dur"
)
_NOT_FOLLOW_UP = (
    rf"\bage|{BIRTH}|\bflag\b|^(year|yr|month|day) (of|at)\b|(diag\w*|dx|sample|tx) (year|yr)"
    r"|smok|school|^protime$|^year$|initial"
)
_STATUS = (
    rf"\b({_STATUS_WORDS}|outcome|cause|fail(ed|ure)?)\b|(stat|status|cens|event)\d*$| s$|^[de]$"
)
_ENDPOINTS: dict[Endpoint, str] = {
    "cause_specific": r"\b(dss|css|trm|nrm|cod)\b|specific|cause|\bintx(trm|nrm)",
    "composite": r"\b(intx)?([dpre]fs|lfs|dmfs)"
    r"|(disease|progression|relapse|recurrence|event) free",
    "relapse": r"relaps|recur|progress|metasta|re[czs]idiv|reca[ií]da|rechute|^dor$"
    r"|\b(intx)?(rel|rl|pfi|dfi|ttp)(time|stat|date)?\b",
    "death": r"dea(d|th)|died|deceased|vital|alive|mort|surv|\bdo?th|\bdod\b|\bfu ?stat"
    r"|\b(os|srv)(time|stat\w*)?\b|sterbe|\btod|d[eé]c[eè]s|muerte|fallec|overl(ijd|ed)|[oó]bito",
}
_OTHER_OUTCOMES = (
    r"gvhd|respon|follow|\bfu\b|\blast\b|\bcens(?!us)|cnsr|new tumor|(tumor|cancer) status"
    r"|evntdesc|cnsdtdsc|outcome|^.stat$|^sequence number|^total number of"
)
_BOOKKEEPING = (
    r"redcap .*|.* complete|column \d+|unnamed.*|.*\b(form|version)\b.*|.*seq|.*fl|src(dom|var)"
)
_UNIT_NAMES = {
    "days": r"\b(days?|tage|jours|d[ií]as)\b|days$",
    "weeks": r"\b(weeks?|wks?)\b",
    "months": r"\b(months?|mos?|mons?|monate|mois|meses|surv mm)\b|months$"
    r"|^permth|^intx",  # as in NHANES and CIBMTR
    "years": r"\b(years?|yrs?|surv yy)\b|years$",
}


def is_time(name: str) -> bool:
    words = words_of(name)
    is_named = re.search(_TIME, words) or (words.startswith("t ") and endpoint(name))  # as in t.os
    return bool(is_named) and not re.search(_NOT_FOLLOW_UP, words)


def is_status(name: str) -> bool:
    return bool(re.search(_STATUS, words_of(name)))


def is_last_contact(name: str) -> bool:
    return bool(re.fullmatch(LAST_CONTACT, words_of(name)))


def is_uninformative(name: str) -> bool:
    """Whether a name such as V1 or "column 3" says nothing about the column."""
    return bool(re.fullmatch(r"(v|x|c|var|col|column|field) ?(\d+|[a-z])|[a-z]", words_of(name)))


def is_bookkeeping(name: str) -> bool:
    return bool(re.fullmatch(_BOOKKEEPING, words_of(name)))


def is_outcome(name: str) -> bool:
    """Whether a name suggests something that is known only after follow-up has begun."""
    words = words_of(name)
    is_plain_status = is_status(name) and not stem(name)
    return bool(endpoint(name) or is_plain_status or re.search(_OTHER_OUTCOMES, words))


def endpoint(name: str) -> Endpoint | None:
    words = words_of(name)
    return next((kind for kind, pattern in _ENDPOINTS.items() if re.search(pattern, words)), None)


def stem(name: str) -> str:
    """A name without its words for time or status: "rel" for rel.s, intxrel and days_to_rel."""
    if paired := re.fullmatch(r"[tde] ?([^\Wxo])", words_of(name)):  # t1 or d1, but not dx or to
        return paired[1]
    words = re.sub(rf"^[tde]$|\b({_TIME_WORDS}|{_STATUS_WORDS}|{_FILLERS})\b", " ", words_of(name))
    words = re.sub(r"(time|date|days|months|years|status|stat|cens)(?=\d*\b)", "", words)
    words = re.sub(r"^\s*(intx|time|event|status|cens|aval$|[tde] )| [st]$", "", words)
    return " ".join(words.split())


def unit(name: str) -> str | None:
    found = [unit for unit, pattern in _UNIT_NAMES.items() if re.search(pattern, words_of(name))]
    return found[0] if len(found) == 1 else None
