"""A random study is written in a way that raises questions. Our advice must lead back to it."""

import datetime
import random

import pytest

from fkjax.data.messages import MOST_CHOICES
from fkjax.errors import InputError
from tests.data import writers
from tests.data.conftest import PROPOSAL
from tests.data.test_random_studies import by_arm, columns, long, random_study, rows, text

WORDS = ["dead", "sacrificed", "ulcer", "culled, ill", "#DIV/0!"]


def untitled_time(days, animals, generator):
    body = [
        [a.name, generator.randint(20, 29), day, a.volume(day)]
        for a in animals
        for day in a.lengths
    ]
    return [["Mouse", "Score", "Messpunkt", "Volume"], *body]


def untitled_value(days, animals, generator):
    def noise():
        return [round(generator.uniform(20, 24), 1) for _ in range(5)]

    body = [[a.name, day, *noise(), a.volume(day)] for a in animals for day in a.lengths]
    return [["Mouse", "Day", "Qa", "Wb", "Ec", "Rd", "Ze", "Groesse"], *body]


def marks(layout):
    def write(days, animals, generator):
        sizes = {a.volume(day) for a in animals for day in a.lengths}
        spellings = ["{}", "{}", "{}*", "{} †", "~{}", "{} (ulcer)"]
        return [
            [
                generator.choice(spellings).format(c) if isinstance(c, float) and c in sizes else c
                for c in row
            ]
            for row in layout(days, animals)
        ]

    write.__name__ = f"marks_in_{layout.__name__}"
    return write


def words(layout):
    def write(days, animals, generator):
        head, *body = layout(days, animals)
        return [head, *([generator.choice(WORDS) if c == "" else c for c in row] for row in body)]

    write.__name__ = f"words_in_{layout.__name__}"
    return write


def reused_ids(days, animals, generator):
    table = [["ID", "TIME", "AMT", "DV"]]
    for own in by_arm(animals).values():
        for number, a in enumerate(own, 1):
            table += [[number, 0, 10, "."]] * (a.arm != "Control")
            table += [[number, day, ".", a.volume(day)] for day in a.lengths]
    return table


def block_labels(days, animals, generator):
    table = [["Mixture", "Sample", *days]]
    for label, own in zip("PQR", by_arm(animals).values(), strict=False):
        table += [[label * (not n), n + 1, *map(a.cell, days)] for n, a in enumerate(own)] + [[]]
    return table


def runs_and_summaries(days, animals, generator):
    header, table = [f"Day {day}" for day in days], []
    for number, own in enumerate(by_arm(animals).values(), 1):
        body = [[name, *map(a.cell, days)] for name, a in zip("pqrs", own, strict=False)]
        table += [[f"Rep{number}", *header], *body, []]
    for title in generator.sample(["Means", "STDEVs", "SEM", "Fold change", "CV (%)"], 2):
        table += [[title, *header], *([name, *(3 + day for day in days)] for name in "pq"), []]
    return table


def pivot(days, animals, generator):
    table = [["Sum of Size", "Column Labels"], ["Row Labels", *days, "Died on"]]
    for arm, own in by_arm(animals).items():
        table.append([arm])
        for at, a in enumerate(own):
            table += [[7001 + at, *[""] * len(days), "2024-03-09"]] * (at % 2 == 0)
            table.append([("left", "right")[at % 2], *map(a.cell, days)])
    return table


def doubtful_dates(animals):
    def date(day):
        return f"{datetime.date(2024, 1, 1) + datetime.timedelta(day):%m/%d/%Y}"

    body = [[a.name, date(day), a.volume(day)] for a in animals for day in a.lengths]
    return [["Mouse", "Date", "Volume"], *body]


def mistyped_arm(days, animals, generator):
    table = long(days, animals)
    table[1][0] = "Contorl"
    return table


def two_quantities(days, animals, generator):
    body = [
        [a.name, day, *pair]
        for a in animals
        for day in a.lengths
        for pair in (("Glucose", 5.5), ("Tumour volume", a.volume(day)))
    ]
    return [["Mouse", "Day", "Variable", "Value"], *body]


def series(data):
    pairs = list(zip(data.subject, data.time.tolist(), data.value.round(6).tolist(), strict=True))
    return sorted(sorted(row[1:] for row in pairs if row[0] == name) for name in data.subjects)


def truth(animals):
    return sorted([(day, round(a.volume(day), 6)) for day in a.lengths] for a in animals)


WRITERS = [untitled_time, untitled_value, reused_ids, block_labels, runs_and_summaries, pivot]
WRITERS += [mistyped_arm, two_quantities, words(rows), *map(marks, [long, columns, rows])]


@pytest.mark.parametrize("write", WRITERS, ids=lambda write: write.__name__)
def test_the_first_choice_leads_to_the_study(follow, write):
    for seed in range(6):
        generator = random.Random(f"{write.__name__} {seed}")
        days, animals = random_study(generator)
        content = text(",")(write(days, animals, generator))
        options, data = next(follow(content))
        assert not isinstance(data, InputError), (content, options, data)
        assert series(data) == truth(animals), (content, options)
        assert len(options) <= 1


def test_one_order_of_dates_leads_to_the_study(follow):
    asked = 0
    for seed in range(20):
        _, animals = random_study(random.Random(seed))
        ends = list(follow(text(",")(doubtful_dates(animals))))
        assert truth(animals) in [series(data) for _, data in ends]
        spans = [data.time.max() for _, data in ends]
        assert spans == sorted(spans)
        asked += len(ends) > 1
    assert asked


def test_the_likeliest_sheet_is_among_a_few(read, follow):
    days, animals = random_study(random.Random(0))
    other = [["Day", "Value"], [0, 20], [3, 21]]
    sheets = dict.fromkeys(["Weights", "Means", "Food", "Water", "Blood", "Plan"], other)
    content = writers.xlsx(**sheets, Volumes=long(days, animals))
    with pytest.raises(InputError, match="Less likely: 'Plan', 'Weights', 'Means'") as refusal:
        read(content)
    assert len(PROPOSAL.findall(str(refusal.value))) == MOST_CHOICES
    assert series(next(follow(content))[1]) == truth(animals)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("id,0,3|a,1,dead|b,sac,2|c,3,Dead", r"'sac' on line 3, 'Dead' on line 4. Give --missing "),
        ("id,day,L,W|a,0,5,4|a,3,gone,x", r"'x' on line 3. Give --missing gone,x "),
        ("day,volume|0,5|1,6 mm3|2,7mm3", r"Move the unit.* Likewise '7mm3' on line 4.$"),
        ("day,a,b,c|0,5,6,7 mm3|1,6,7,8 mm3", "column 'c'.*Move the unit"),
        ("day,volume|0,5|1,about 6", r"Correct it.$"),
        ("day,volume|0,5|1,1O|2,2..5|3,dead", r"Correct it. Likewise '2..5' on line 4.$"),
        ("id,day,volume|a,0,5|a,,6|a,3,7|a,,8", r"line 3.*no time.* Likewise line 5.$"),
        ("Row Labels,0,3|G1,5,9|a,2,4|b,3,5", r"'G1' is a subtotal.*mouse,day,volume"),
        ("Row Labels,0,3|G1,3,6|7,2,4|left,1,3|right,3,5|8,4,8|left,4,8", "is a subtotal"),
    ],
)
def test_a_refusal_covers_its_whole_kind(read, table, message):
    with pytest.raises(InputError, match=message):
        read(table)


def test_only_labels_of_blocks_are_filled_down(read):
    table = "mouse,day,volume,{}|a,0,1,p|a,3,2,|b,0,1,{}|b,3,2,|c,0,1,q|c,3,2,"
    assert len(read(table.format("Mixture", "p"), where={"Mixture": "p"})) == 4
    remarks = read(table.format("Finding", "")).covariates["Finding"]
    assert remarks.tolist() == ["p", "p", "", "", "q", "q"]


def test_a_column_that_names_a_control_is_the_arm(read):
    assert read("id,day,volume,Zweig|a,0,1,Vehicle|b,0,2,High").group.tolist() == [
        "Vehicle",
        "High",
    ]


@pytest.mark.parametrize(
    "table",
    [
        "Mouse,0,3|SD-1,1,2|SD-2,3,4|Control mean,2,3|Std. Dev.,1.4,1.4|SEMs,1,1",
        "Arm,0,3|Sham mean,1,2|Sham SD,9,9|Drug mean,3,4|Drug SD,9,9",
        "Day,r1,r2,Averages,STDEVs|0,1,3,2,1.4|3,2,4,3,1.4",
    ],
)
def test_statistics_among_the_subjects_are_left_out(read, table):
    data = read(table)
    assert data.value.tolist() == [1, 2, 3, 4] and "Left out" in data.warnings[0]


@pytest.mark.parametrize(
    "table",
    [
        "Mouse,Surgery date,Visit,Volume|a,2024-03-01,0,1|a,2024-03-01,3,2|b,2024-03-05,0,2",
        "Mouse,Endpoint,0,3|a,2024-03-01,1,2|b,2024-03-05,2,",
    ],
)
def test_the_date_of_an_event_is_not_the_time(follow, table):
    assert next(follow(table))[1].time.tolist() == [0, 3, 0]
