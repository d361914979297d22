"""Which columns hold what is to be fitted."""

from typing import NamedTuple

from fkjax.data.cells import dimensions
from fkjax.data.columns import evidence
from fkjax.data.columns.column import UNKNOWN_ROLES, Column
from fkjax.data.columns.conventions import DEPENDENT_VARIABLE, EVENT_ROLES
from fkjax.data.columns.table import Table
from fkjax.data.labels import Label, label_of
from fkjax.data.messages import Ambiguity, option, quoted
from fkjax.data.observations import OBSERVABLES
from fkjax.data.options import Options, Reading
from fkjax.data.vocabulary import MEASURED_ROLES, bare_name, hints_at_density, size_rank
from fkjax.errors import InputError

# Columns in these roles are offered as the value, when it is in doubt.
_OFFERED = (*UNKNOWN_ROLES, *MEASURED_ROLES, "average", "count", "coordinate", "other", "named")


class Measure(NamedTuple):
    """One column of values, or the two or three caliper columns that give a volume."""

    label: Label
    columns: Table


def find_measures(table: Table, reading: Reading) -> list[Measure]:
    options = reading.options

    def measure(column: Column) -> Measure:
        label = label_of(column.heading, options.names)
        if label.observable in ("density", "population") and not label.place:
            # With no position or age beside it, a density is a plain measure of size.
            roles = ["position", "coordinate"] if label.observable == "density" else ["position"]
            label = Label("density" if table.having(*roles) else "population", {})
        return Measure(label, Table([column]))

    free = table - [table.time] - table.matching(*options.described)
    if options.value:
        return list(map(measure, _named_values(table, free, options.value)))
    others = list(map(measure, free.filled("named", *OBSERVABLES)))
    others = [each for each in others if each.label.observable != "population"]
    if others and free.having(*OBSERVABLES) and table.having("position"):
        return others
    numeric = free.numeric() - free.holding("date", "clock") - (each.columns[0] for each in others)
    sizes = _likeliest_sizes(numeric, table, named_only=bool(others))
    if table.having("named"):
        _warn_of_lookalikes(numeric - sizes, reading)
    if [column.role for column in sizes[:2]] == ["length", "width"]:
        return [Measure(Label("population", {}), sizes), *others]
    is_replicated = table.having("position") and sizes in evidence.families(sizes).values()
    if len(sizes) == 1 or is_replicated or (others and not sizes):
        return [*map(measure, sizes), *others]
    if not sizes and len(empty := free.having("value", "size")) == 1:
        return [measure(empty[0])]  # Reading it will say what is wrong with it.
    raise _which_value(sizes, numeric, table, options)


def _warn_of_lookalikes(left: Table, reading: Reading) -> None:
    """Beside a model's names, a heading may be mistyped, or a name may be a coincidence."""
    if unknown := left.having(*UNKNOWN_ROLES).where(lambda column: len(column.labels) > 1):
        reading.warn(
            f"Left out {unknown.headings}, as not among the model's names. Correct the heading, "
            "or, if each column is a subject, give --layout columns."
        )


def _named_values(table: Table, free: Table, name: str) -> list[Column]:
    """The column of that name, or the replicates whose numbered headings begin with it."""
    families = evidence.families(free.numeric())
    if not table.matching(name) and bare_name(name) in families:
        return families[bare_name(name)]
    if (column := table.find(name, "--value")) is table.time:
        raise InputError(f"{quoted(column.heading)} is the time, so it cannot be the value too.")
    return [column]


def _likeliest_sizes(numeric: Table, table: Table, named_only: bool) -> Table:
    """The columns with the best claim to be the size, which is clear only if there is one."""
    means = evidence.means_of_replicates(numeric)
    columns = numeric - (column for family in means.values() for column in family)

    def having(*roles: str) -> Table:
        """A mean stands in for its replicates, and so has their role as well as its own."""
        return columns.where(lambda each: Table([each, *means.get(each, ())]).having(*roles))

    dependent = columns.named(*DEPENDENT_VARIABLE)
    if dependent and table.having(*EVENT_ROLES):
        return dependent
    densities = columns.where(lambda column: hints_at_density(column.heading))
    if densities and table.having("position"):
        return densities
    if having("value"):
        return having("value", "density")
    calipers = having("length") + having("width")
    if [column.role for column in calipers] == ["length", "width"] and not having("density"):
        return calipers + having("height")[:1]
    if having("size", "density") or named_only:
        return having("size", "density")
    return (
        having(*UNKNOWN_ROLES).where(lambda c: any(dimensions(e)[0] for e in c.labels[:1000]))
        or (Table() if columns.named("x") else dependent.having("coordinate"))
        or having("average", *UNKNOWN_ROLES)
        or having("count", "coordinate") - columns.named("age")
    )


def _which_value(sizes: Table, numeric: Table, table: Table, options: Options) -> InputError:
    def doubt(column: Column) -> tuple[bool, int, float]:
        likeness = round(evidence.likeness_to_size(column, table.time), 1)
        return column not in sizes, size_rank(column.heading), -likeness

    candidates = Table(sorted(sizes + (numeric.having(*_OFFERED) - sizes), key=doubt))
    if not (candidates := candidates or numeric.having("label", "dose", "group")):
        return InputError(f"none of the columns {table.headings} holds measurements. Add one.")
    choices = {}  # Those that take several columns come first, lest they be among the unshown.
    for name, family in evidence.families(sizes).items():
        if name[0].isalpha() and not table.matching(name):
            choices[option("value", name)] = f"all of {family.headings}, as replicates"
    names = [column.heading for column in sizes.having("") if column.heading.isidentifier()]
    if options.names is None and table.having("position") and len(names) == len(sizes) > 1:
        choices[option("names", ",".join(names))] = "each is a population or a field of a model"
    choices |= table.column_choices("value", candidates)
    if sizes:
        return Ambiguity("the value could be in several columns.", choices)
    return Ambiguity("no column is clearly a measure of size.", choices)
