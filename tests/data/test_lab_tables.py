"""Made-up files in the forms that labs keep, and the advice given on them."""

import random
from pathlib import Path

import pytest

from fkjax.data.reading import read_data
from fkjax.errors import InputError

FOLDER = Path(__file__).parent / "tables"


@pytest.mark.parametrize(
    ("number", "options", "subjects", "values", "total", "more"),
    [
        ("02", {}, 3, 9, 301, {}),
        ("03", {}, 2, 10, 4.75, {}),
        ("06", {}, 2, 6, 148, {"censored": 2}),
        ("07", {}, 2, 6, 1055, {"doses": 2}),
        ("08", {"where": {"DVID": 2}}, 1, 3, 1.09, {"doses": 1}),
        ("09", {}, 3, 12, 29, {"times": [3, 6, 9, 12]}),
        ("10", {}, 4, 12, 432, {"times": [0, 4, 8]}),
        ("11", {}, 4, 12, 310.782, {}),
        ("12", {}, 4, 8, 144, {}),
        ("13", {}, 1, 5, 533, {"doses": 3}),
        ("14", {"detection_limit": 5}, 2, 6, 115, {"censored": 1}),
        ("15", {}, 1, 3, 560, {"times": [0, 7, 14]}),
        ("16", {}, 4, 12, 1011, {}),
        ("17", {}, 3, 6, 331, {"times": [4, 8]}),
    ],
)
def test_table(number, options, subjects, values, total, more):
    data = read_data(next(FOLDER.glob(f"{number}_*")), **options)
    assert (len(data.subjects), len(data)) == (subjects, values)
    assert data.value.sum() == pytest.approx(total, abs=5e-4)
    assert (data.censored.sum(), len(data.doses)) == (more.get("censored", 0), more.get("doses", 0))
    assert "times" not in more or sorted(set(data.time)) == more["times"]


def test_a_few_candidates_are_shown_with_their_ranges(read):
    with pytest.raises(InputError, match=r"DVID=1 \(22.4 to 24.6\); --where DVID=2 \(0.15 to 0.61"):
        read_data(FOLDER / "08_dvid.csv")
    names = [f"{letter * 2}x" for letter in "abcefgijklnopq"]
    lines = [["id", "day", *names], *(["m", day, *range(day, day + 14)] for day in (0, 50))]
    with pytest.raises(InputError) as refusal:
        read("|".join(",".join(map(str, line)) for line in lines))
    assert "Choose one: --value bbx (1 to 51); " in str(refusal.value)
    assert str(refusal.value).count("--value") == 4 and "Less likely: " in str(refusal.value)


def test_a_candidate_that_a_slip_stops_is_named_but_not_proposed(read):
    with pytest.raises(InputError, match=r"Give --time hour .* With time day, .* line 3.*no time"):
        read("id,day,hour,volume|a,0,0,1|a,,24,2|a,2,48,3")


@pytest.mark.parametrize("seed", range(8))
def test_following_any_advice_ends_in_a_reading(follow, seed):
    """On each table with some of its cells mistyped, which brings up most of the messages."""
    generator, followed = random.Random(seed), 0
    slips = ["", "x", "day", "volume", "1,234", "dead", "BLQ", "1/2/24", "id", "sd", "0", "3 x 2"]
    for path in sorted(FOLDER.glob("*.?sv")) * 2:
        table = [
            line.split("\t" if path.suffix == ".tsv" else ",")
            for line in path.read_text().splitlines()
        ]
        for row in (table[0], generator.choice(table)):
            row[generator.randrange(len(row))] = generator.choice(slips)
        for options, outcome in follow("|".join(map("\t".join, table))):
            assert not (options and isinstance(outcome, InputError)), (table, options, outcome)
            followed += bool(options)
    assert followed > 5
