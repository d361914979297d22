"""What a column's heading says: its role in the table, and its unit."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from fkjax.data.cells import CLOCK, is_date
from fkjax.data.limits import MAX_COLUMNS
from fkjax.observables import KINDS

_TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "second": "s sec secs second seconds",
        "minute": "min mins minute minutes",
        "hour": "h hr hrs hour hours",
        "day": "d day days dpi tage jour jours dia dias",
        "week": "wk wks week weeks",
        "month": "mo month months",
        "year": "yr yrs year years",
    }.items()
    for spelling in spellings.split()
}
_UNIT = r"[mcuµμ]m(?:\^?[23]|[²³])?|[muµμ]l|cc|[mk]?g|grams?|%|percent|a\.u\.|rlu|rfu"
_BRACKETED = re.compile(r"(.*?) ?[(\[（]([^()\[\]]*)[)\]）]")
_SUFFIXED = re.compile(r"(.+?)(?: in |, | / |[ _./])([^ _./]+)\.?")

_ANIMAL = "subject|mouse|mice|animal|rat|patient|individual|maus|souris|spheroid|organoid"
_NUMBERED = "(?: ?(?:id|no|nr|num|number|name|code|tag|label))?"
_PERIOD = "days?|hours?|hrs?|weeks?|months?|years?|minutes|seconds"
_MILESTONE = r"(?:deceased|died|dead|born|euthan\w+|sacrificed|necropsy|culled)"
_SPREAD = "sd|std|stdev|std dev|stddev|standard deviation|sigma"

OTHER_OBSERVABLES = tuple(kind for kind in KINDS if kind != "population")  # which is any size

# The first pattern that matches the whole of a heading's plain words gives its role.
_ROLES = {
    "time_unit": "time ?units?",
    "unit": r"(?:\w+ )?units?",
    "sd": rf"(?:\w+ )?(?:{_SPREAD})|(?:{_SPREAD}) \w+",
    "summary": r"(?:\w+ )?(?:sem?|stderr|std err(?:or)?|standard error|error|cv|ci)|min|max",
    "censored": "(?:is )?censored|cens|censoring|(?:is )?(?:blq|bql|bloq)(?: ?fl(?:ag)?)?",
    "censored_above": "censored above|alq|aloq",
    **{kind: kind.replace("_", " ?") for kind in OTHER_OBSERVABLES},
    "coordinate": "[xyzr]|age",
    "subject": rf"(?:{_ANIMAL}){_NUMBERED}|id|u?subj(?:id)?|ear ?tag",
    "sample": rf"(?:well|sample|specimen|series|curve){_NUMBERED}|name|tumou?r ?(?:id|no|number)",
    "replicate": r"(?:tech\w* )?(?:rep|replicate|repeat|duplicate)" + _NUMBERED,
    "note": r"notes?|comments?|remarks?|operator|observer|technician|index|row|unnamed \d+",
    "group": (
        r"(?:\w+ )?(?:group|grp|gruppe|groupe|condition|treatment|trt|arm|cohort|cage|fig|figure"
        r"|experiment|exp|study|batch|plate|strain|genotype|sex|drug|cell line|model|side|flank"
        rf"|site){_NUMBERED}"
    ),
    "dose": r"dose|dosage|dose \w+|conc|concentration",
    "quantity": r"observable|variable|quantity|parameter|metric|analyte|endpoint|dvid|ytype"
    r"|obs(?:ervation)? ?id"
    r"|(?:measure|measurement|observation|value|data) (?:type|name)",
    "other": r"(?:.* )?(?:death|birth|dob|sacrifice|survival|doubling|temp|temperature)(?: .*)?"
    rf"|(?:date|day)(?: of)? ?{_MILESTONE}|{_MILESTONE} (?:date|day)"
    r"|(?:.* )?(?:log\d*|ln|change)(?: .*)?"
    r"|(?:start|end|implant\w*|inject\w*|inocul\w*) (?:date|day)|date of (?:impl|inj|inoc)\w*"
    r"|age \w+|(?:.* )?(?:temperatur|humidity)(?: .*)?|cycle (?:nr|no|number)",
    "date": r"(?:[a-z]+ )?(?:date|datum|fecha)(?: [a-z ]+)?|datetime|timestamp",
    "time": rf"t|times?|time ?point|elapsed|dpi|zeit|tage|temps|jours?|tiempo|dias?|{_PERIOD}"
    rf"|(?:time|{_PERIOD}) [a-z ]+|(?:study|elapsed|exp\w*|treatment|rel\w*) (?:time|{_PERIOD})",
    "length": r"(?:tumou?r |caliper )?(?:length|l|long (?:axis|diameter))",
    "width": r"(?:tumou?r |caliper )?(?:width|w|short (?:axis|diameter))",
    "height": r"(?:tumou?r |caliper )?(?:height|depth|h)",
    "size": r"tumou?r (?:weight|mass)",
    "weight": r"(?:.* )?(?:(?:body ?)?(?:weights?|mass)|bw|wt \w*body|gewicht|poids|peso)(?: .*)?",
    "value": r"(?:.* )?(?:(?:tumou?r)?vol(?:umes?|umen)?\d*|population|confluence)(?: .*)?"
    r"|values?|observations?|obs|dv|tv|tumou?r (?:size|burden|area)|cell (?:counts?|number)",
    "average": "mean|average|avg|median|(?:grand )?total|sum",
    "count": "n",
}
_ROLES_AT_ONCE = re.compile("|".join(f"(?P<{role}>{words})" for role, words in _ROLES.items()))
_SIZE = re.compile(
    r"\b(?:size|area|diam(?:eters?)?|sld|radius|burden|counts?|cells|signal|flux|tumou?r)\b"
)
_DEGREES = re.compile(r"^T ?[°º]|[°º] ?[CF]\b|℃")

# Roles that name or describe a subject, and roles of what may be measured on it.
ID_ROLES = ("subject", "sample")
MEASURED_ROLES = ("value", "size", "length", "width", "height", "weight")
NEVER_FITTED = ("weight", "other", "dose")

# Hints too weak to give a role. They count where the cells bear them out.
_ID_HINT = re.compile(rf"\b(?:{_ANIMAL}|pat|pt|subj|tag|no|nr|number|code)\b|id\b")
_ARM_HEADINGS = (
    r"(?:\w+ )?(?:group|grp|gruppe|groupe|grupo|arm|treatment|treat|trt|tx|condition|drug|regimen"
    rf"|therapy|compound|agent|traitement|behandlung){_NUMBERED}"
    r"|(?:treatment|trt|tx|therapy|drug|group|arm) ?(?:arm|branch|type|regimen|category|class"
    r"|desc\w*|assign\w+|alloca\w+|given|received)|(?:study|trial) branch|intervention"
    r"|trt\d*[ap]|(?:act)?arm(?:cd)?",
    rf"(?:\w+ )?(?:cohort|genotype|strain|cell line|diet){_NUMBERED}",
)
_ARM_NAME = re.compile(
    r"\b(?:control|ctrl|vehicle|(?:un)?treat\w+|placebo|saline|pbs|dmso|sham|wt|mg kg"
    r"|group|arm|cohort|cage|experiment)\d*\b"
)
_CONTROL = re.compile(r"\b(?:control|ctrl|vehicle|untreated|placebo|saline|sham|mock)\b")
_CENTRE = "(?:mean|average|avg|median)s?"
_STATISTIC = rf"(?:(?:{_SPREAD}|st dev|sem|stderr|standard error|cv|variance)s?|{_CENTRE})"
_SUMMARY = re.compile(
    rf"\b(?:{_STATISTIC}|averaged|normali[sz]ed|fold|ratios?|p values?)\b"
    r"|^(?:se|n|errors?|total|sum)$"
)
_OF_SUBJECTS = re.compile(rf"(?:\w+ ){{0,3}}{_STATISTIC}|{_CENTRE} (?!age).+")
_REPEAT = re.compile(r"(?:bio\w* )?(?:rep|replicate|repeat|run|plate|trial|batch|exp) ?(?:\d+|\w)")
_SIDES = {"left": "left", "lt": "left", "right": "right", "rt": "right"}

_TIME_LABEL = re.compile(
    r"(?:(?P<stem>.*?)[ _.]+)??(?P<before>[a-z]+)[ _.=]*(?P<number>[-−]?\d+(?:[.,]\d+)?)"
    r"|(?P<bare>[-+−]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?) ?(?P<after>[a-z]*)",
    re.IGNORECASE,
)
_TIME_INSIDE = re.compile(
    r"(?<![a-z\d])(?:(?P<before>days?|d|weeks?|wk|hours?|months?)[ _.=]*(?P<number>-?\d+(?:\.\d+)?)"
    r"|(?P<bare>\d+(?:\.\d+)?) ?(?P<after>h|hrs?|hours?|d|days?|dpi|wks?|weeks?))(?![a-z\d])",
    re.IGNORECASE,
)
_DATE_INSIDE = re.compile(
    r"(?<!\d)(?:\d{4}([-/._ ])\d\d?\1\d\d?|\d\d?([-/._])(?:\d\d?|[a-z]{3,9})\2(?:\d{4}|\d\d)"
    r"|\d\d? [a-z]{3,9} \d{4}|(?<![a-z])[a-z]{3,9} \d\d?,? \d{4}"
    r"|(?P<compact>20\d\d[01]\d[0-3]\d))(?!\d)",
    re.IGNORECASE,
)
# Each heading is asked about many times, and a table may have this many.
_remembered = lru_cache(maxsize=2 * MAX_COLUMNS)


class TimeLabel(NamedTuple):
    """A heading or a cell taken apart: a number or a date, its unit, and any other words."""

    time: str
    unit: str
    rest: str


@_remembered
def plain(text: str) -> str:
    """Lower-case words, without accents or punctuation: 'TumourVolume_1' is 'tumour volume 1'."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKD", text[:200]))
    return " ".join(re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", text).lower()))


def time_unit(text: str) -> str:
    """The unit of time so spelled, as a singular word, or '' if it is none."""
    return _TIME_UNITS.get(plain(text), "")


def time_unit_in(heading: str) -> str:
    """The first unit of time among the words of a heading, as in 'Days after implant'."""
    units = (time_unit(word) for word in plain(heading).split() if len(word) > 1)
    return next(filter(None, units), "")


def is_unit(text: str) -> bool:
    text = text.strip("()[] ")
    return bool(time_unit(text) or re.fullmatch(_UNIT, text, re.IGNORECASE))


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in 'Volume (mm3)', 'volume_mm3' or 'time in days'."""
    if len(heading) <= 200:
        match = _BRACKETED.fullmatch(heading)
        if match and match[1]:
            return match[1], match[2].strip()
        match = _SUFFIXED.fullmatch(heading)
        if match and is_unit(match[2]):
            name = _role(plain(match[1]))
            if re.search(r"\d ?[mµu]g$", match[1]):
                return heading, ""  # A dose, as in '10 mg/kg'.
            if name in ("time", "coordinate", "weight") or (
                len(match[2]) > 1 and not time_unit(match[2])
            ):
                return match[1], match[2]
    return heading, ""


@_remembered
def bare_name(heading: str) -> str:
    """The plain words of a heading, without its unit."""
    return plain(split_unit(heading)[0])


@_remembered
def stem(heading: str) -> str:
    """A heading without what numbers it: the same for 'Tumour 1' and 'Tumour B'.

    Of a heading such as 'B12', which is all numbering, the pattern is given.
    """
    name = bare_name(heading)
    words = " ".join(re.sub(r"\b\w\b", "", re.sub(r"\d+", " ", name)).split())
    return words or re.sub(r"\w", "@", re.sub(r"\d+", "#", name))


@_remembered
def role_of(heading: str) -> str:
    """A key of `_ROLES`, 'size', or '' for a heading that says nothing known."""
    if _DEGREES.search(heading[:200]) and not re.search(r"\d ?[°º℃]", heading[:200]):
        return "other"  # A thermometer's column, whereas '37 °C' may name a subject.
    name, unit = split_unit(heading)
    role = _role(plain(name))
    if role in ("", "value") and unit.lower() in ("g", "kg"):
        return "weight"
    return role or ("size" if _SIZE.search(plain(name)) else "")


def _role(words: str) -> str:
    match = _ROLES_AT_ONCE.fullmatch(words)
    return (match.lastgroup or "") if match else ""


def names_a_measure(heading: str) -> bool:
    """Whether a heading under a time or a subject says what was measured, as L, W and V do."""
    is_side = bool(split_side(heading)[0]) or bare_name(heading) == "r"
    return role_of(heading) in MEASURED_ROLES or bare_name(heading) == "v" or is_side


def hints_at_id(heading: str) -> bool:
    return "#" in heading or bool(_ID_HINT.search(plain(heading)))


def hints_at_time(heading: str) -> bool:
    return bool(time_unit_in(heading) or re.search(r"time\b|\bage\b", plain(heading)))


def hints_at_density(heading: str) -> bool:
    return "dens" in plain(heading) and role_of(heading) not in ("sd", "summary")


def hints_at_arm(label: str) -> bool:
    """Whether a title, such as 'Vehicle', is that of an arm."""
    return bool(_ARM_NAME.search(plain(label)))


def names_a_control(label: str) -> bool:
    return bool(_CONTROL.search(plain(label)))


def names_a_summary(title: str) -> bool:
    """Whether a table's title, such as 'STDEVs', says that it was worked out from measurements."""
    return bool(_SUMMARY.search(plain(title)) or _SUMMARY.search(plain(title.lower())))


def names_a_statistic(label: str) -> bool:
    """Whether what stands among the subjects is their 'Control mean'. 'SD-1' is a rat."""
    return bool(_OF_SUBJECTS.fullmatch(plain(label.lower())))


def names_an_arms_mean(label: str) -> bool:
    return bool(re.fullmatch(rf".+ {_CENTRE}|{_CENTRE} .+", plain(label)))


def names_a_repeat(title: str) -> bool:
    """Whether a table's title, such as 'Rep 2', numbers a run of the whole experiment."""
    return bool(_REPEAT.fullmatch(plain(title)))


def size_rank(title: str) -> int:
    """For putting the likeliest first: 0 if the title names a size, and 2 if something else."""
    role = role_of(title)
    if role in (*NEVER_FITTED, "note") or names_a_summary(title):
        return 2
    return 0 if role in ("value", "size") else 1


def arm_rank(heading: str) -> int | None:
    """0 for the usual headings of an arm, 1 for those that serve in their absence."""
    words = bare_name(heading)
    if re.match(r"(?:age|weight|size|cage|blood|sex) ", words):
        return None
    ranks = (rank for rank, pattern in enumerate(_ARM_HEADINGS) if re.fullmatch(pattern, words))
    return next(ranks, None)


def split_side(heading: str, by_letter: bool = False) -> tuple[str, str]:
    """'left', 'right' or '', and the other words, in 'Left volume' or, by letter, 'TV_L'."""
    sides = _SIDES | {"l": "left", "r": "right"} if by_letter else _SIDES
    words = bare_name(heading).split()
    for index, word in enumerate(words):
        if word in sides:
            rest = words[:index] + words[index + 1 :]
            return sides[word], " ".join(
                each for each in rest if each not in ("of", "flank", "side")
            )
    return "", heading


def time_label(text: str) -> TimeLabel | None:
    """The parts of '5', 'Day 5', '5 h' or 'volume_d5'."""
    name, unit = split_unit(text)
    match = _TIME_LABEL.fullmatch(name) if len(name) <= 80 else None
    if match is None:
        return None
    word = match["before"] or match["after"]
    rest = (match["stem"] or "") + (f" ({unit})" if unit and not time_unit(unit) else "")
    if word.lower() in ("", "t", "x", "time") or (time_unit(word) and word.lower() != "s"):
        unit = time_unit(word) or time_unit(unit)
        return TimeLabel(match["number"] or match["bare"], unit, rest.strip())
    return None


@_remembered
def time_in_heading(heading: str) -> TimeLabel | None:
    """The time or the date anywhere in a heading, as in 'Day 7 width' or 'MRI_2024-05-02'."""
    if is_date(heading) or CLOCK.fullmatch(heading):
        return TimeLabel(heading, "", "")
    if (label := time_label(heading)) or len(heading) > 200:
        return label
    if match := _TIME_INSIDE.search(heading):
        unit = time_unit(match["before"] or match["after"])
        return TimeLabel(match["number"] or match["bare"], unit, _around(match))
    for match in _DATE_INSIDE.finditer(heading):
        date = match[0].replace("_", "-")
        if match["compact"]:
            date = f"{date[:4]}-{date[4:6]}-{date[6:]}"
        if is_date(date):
            return TimeLabel(date, "", _around(match))
    return None


def number_in_heading(heading: str) -> TimeLabel | None:
    """The one number in a heading such as 'V14': a time only if the user says so."""
    matches = list(re.finditer(r"\d+(?:\.\d+)?", split_unit(heading[:200])[0]))
    return TimeLabel(matches[0][0], "", _around(matches[0])) if len(matches) == 1 else None


def _around(match: re.Match[str]) -> str:
    """The words on both sides of a match."""
    parts = match.string[: match.start()], match.string[match.end() :]
    words = " ".join(part.strip(" _.,:-") for part in parts)
    return re.sub(r"[(\[] *[)\]]", "", words).strip()
