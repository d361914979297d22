"""What a column's heading says: its role in the table, and its unit."""

import re
import unicodedata
from functools import lru_cache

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
_BRACKETED = re.compile(r"(.*?) ?[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?: in |, | / |[ _./])([^ _./]+)\.?")

_ANIMAL = "subject|mouse|mice|animal|rat|patient|individual|maus|souris|spheroid|organoid"
_NUMBERED = "(?: ?(?:id|no|nr|num|number|name|code|tag|label))?"
_PERIOD = "days?|hours?|hrs?|weeks?|months?|years?|minutes|seconds"
_SPREAD = "sd|std|stdev|std dev|stddev|standard deviation|sigma"

# The first pattern that matches the whole of a heading's plain words gives its role.
_ROLES = {
    "time_unit": "time ?units?",
    "unit": r"(?:\w+ )?units?",
    "sd": rf"(?:\w+ )?(?:{_SPREAD})|(?:{_SPREAD}) \w+",
    "summary": r"(?:\w+ )?(?:sem?|stderr|std err(?:or)?|standard error|error|cv|ci)|min|max",
    "censored": "(?:is )?censored|cens|blq|bloq",
    "spread": "spread",
    "mean_age": "mean ?age",
    "density": "density",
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
    r"|(?:measure|measurement|observation|value|data) (?:type|name)",
    "other": r"(?:.* )?(?:death|birth|dob|sacrifice|survival|doubling|temp|temperature)(?: .*)?"
    r"|(?:.* )?(?:log\d*|ln|change)(?: .*)?"
    r"|(?:start|end|implant\w*|inject\w*|inocul\w*) (?:date|day)|date of (?:impl|inj|inoc)\w*"
    r"|age \w+",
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
    "average": "mean|average|avg|median|total|sum",
    "count": "n",
}
_ROLES_AT_ONCE = re.compile("|".join(f"(?P<{role}>{words})" for role, words in _ROLES.items()))
_SIZE = re.compile(r"\b(?:size|area|diameter|radius|burden|counts?|cells|signal|flux|tumou?r)\b")
_TIME_LABEL = re.compile(
    r"(?:(?P<stem>.*?)[ _.]+)??(?P<before>[a-z]+)[ _.=]*(?P<number>[-−]?\d+(?:[.,]\d+)?)"
    r"|(?P<bare>[-+−]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?) ?(?P<after>[a-z]*)",
    re.IGNORECASE,
)


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Lower-case words, without accents or punctuation: 'TumourVolume_1' is 'tumour volume 1'."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKD", text[:200]))
    return " ".join(re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", text).lower()))


def time_unit(text: str) -> str:
    """The unit of time so spelled, as a singular word, or '' if it is none."""
    return _TIME_UNITS.get(plain(text), "")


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


def role_of(heading: str) -> str:
    """A key of `_ROLES`, or '' for a heading that says nothing known."""
    name, unit = split_unit(heading)
    role = _role(plain(name))
    if role in ("", "value") and unit.lower() in ("g", "kg"):
        return "weight"
    return role or ("size" if _SIZE.search(plain(name)) else "")


def _role(words: str) -> str:
    match = _ROLES_AT_ONCE.fullmatch(words)
    return (match.lastgroup or "") if match else ""


def time_label(text: str) -> tuple[str, str, str] | None:
    """The number, the unit and any other words in '5', 'Day 5', '5 h' or 'volume_d5'."""
    name, unit = split_unit(text)
    match = _TIME_LABEL.fullmatch(name) if len(name) <= 80 else None
    if match is None:
        return None
    word = match["before"] or match["after"]
    rest = (match["stem"] or "") + (f" ({unit})" if unit and not time_unit(unit) else "")
    if word.lower() in ("", "t", "x", "time") or (time_unit(word) and word.lower() != "s"):
        return match["number"] or match["bare"], time_unit(word) or time_unit(unit), rest.strip()
    return None
