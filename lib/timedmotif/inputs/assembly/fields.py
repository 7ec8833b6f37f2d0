"""The columns that a query may read of an edge or a node."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from timedmotif.dialect import Dialect
from timedmotif.errors import InputError, nearest
from timedmotif.inputs.raw import SourceRelation, SourceSchema
from timedmotif.inputs.reader import Reader
from timedmotif.inputs.relations import Field
from timedmotif.inputs.schema import attributes, ordering
from timedmotif.inputs.schema.column_mapping import attribute_column, fold_name
from timedmotif.inputs.schema.numbers import NumberFormat
from timedmotif.timebase import Timebase


@dataclass
class FieldResolver:
    """Finds a field by name, ignoring case and padding."""

    element: str  # edge or node
    fields: dict[str, Field]
    schema: SourceSchema
    checks: dict[Field, list[Callable[[], None]]] = field(default_factory=dict)  # run when a field is first used

    def add(self, name: str, value: Field) -> None:
        """A column of the input whose name is taken gets an underscore after it."""
        while (taken := self._find(name)) and taken != value:
            name += "_"
        self.fields.setdefault(name, value)

    def __call__(self, name: str) -> Field:
        found = self._find(name)
        if found is None:
            if self.schema.blank:
                return Field("CAST(NULL AS STRING)", "string")
            for other, kind in self.schema.unusable.items():
                if fold_name(other) == fold_name(name):
                    raise InputError(
                        f"The {self.element} column {other!r} has the type {kind}, which queries cannot read. "
                        "Select what you need of it into a column of its own."
                    )
            raise InputError(f"The {self.element}s have no column {name!r}. {nearest(name, self.fields)}")
        for check in self.checks.get(found, ()):
            check()
        self.checks.pop(found, None)
        return found

    def _find(self, name: str) -> Field | None:
        return next((value for other, value in self.fields.items() if fold_name(other) == fold_name(name)), None)


def attribute_field(
    database: Reader, part: SourceRelation, name: str, type_name: str
) -> tuple[Field, list[Callable[[], None]]]:
    """An attribute's field, and the checks for its first use. `part` holds the rows as they were read."""
    column = attribute_column(name)
    if not type_name.startswith("string"):
        typed = Field(column, type_name.split()[0])
        if type_name == part.schema.attributes[name]:  # its source typed it
            return typed, []
        format = NumberFormat.named(type_name)
        return typed, [partial(ordering.warn_of_ambiguous_separator, database, part, column, name, format)]
    numbers = attributes.ordered_as(type_name)
    text = Field(column, ordering.text_type(database, part, column, name, numbers))
    if numbers is None:
        return text, []
    checks = (ordering.warn_of_non_numbers, ordering.warn_of_ambiguous_separator)
    return text, [partial(check, database, part, column, name, numbers) for check in checks]


def time_field(dialect: Dialect, tick: str, timebase: Timebase) -> Field:
    """A tick as a number, date or timestamp."""
    scale = timebase.scale
    if timebase.kind == "date":
        return Field(dialect.from_days(dialect.floor_divide(tick, 86400 * 10**scale)), "date")
    if timebase.kind == "timestamp":
        micros = dialect.floor_divide(tick, 10 ** (scale - 6)) if scale > 6 else f"{tick} * {10 ** (6 - scale)}"
        return Field(dialect.from_micros(micros), "timestamp")
    if not scale:
        return Field(tick, "bigint")
    kind = f"decimal(19,{scale})"
    return Field(f"CAST({_time_text(dialect, tick, timebase)} AS {kind})", kind)


def generated_id(dialect: Dialect, timebase: Timebase, per_event: bool) -> Field:
    """`src->dst:label@time#copy`. Escaping `->` in the source and `:` in the target keeps the ids unique."""

    def escaped(column: str, separator: str, replacement: str) -> str:
        slash, text = dialect.literal("\\"), f"CAST({column} AS STRING)"
        return f"replace(replace({text}, {slash}, {slash} || {slash}), '{separator}', {dialect.literal(replacement)})"

    parts = [escaped("src", "->", "-\\>"), "'->'", escaped("dst", ":", "\\:"), "coalesce(':' || label, '')"]
    if per_event:
        time = _time_text(dialect, dialect.element("times", 1), timebase)
        parts += ["'@'", time, "CASE WHEN repetition > 1 THEN '#' || CAST(repetition AS STRING) ELSE '' END"]
    return Field(f"concat({', '.join(parts)})", "string")


def _time_text(dialect: Dialect, tick: str, timebase: Timebase) -> str:
    """SQL for what `Timebase.show` gives."""
    unit = 10**timebase.scale

    def padded(number: str, width: int) -> str:
        return f"lpad(CAST({number} AS STRING), {width}, '0')"

    def fraction(rest: str) -> str:
        digits = dialect.trim_zeros(padded(rest, timebase.scale))
        return f"CASE WHEN {rest} = 0 THEN '' ELSE '.' || {digits} END" if timebase.scale else "''"

    if timebase.kind not in ("date", "timestamp"):
        if not timebase.scale:
            return f"CAST({tick} AS STRING)"
        whole = f"CAST(abs({dialect.divide(tick, unit)}) AS STRING)"
        return f"concat(CASE WHEN {tick} < 0 THEN '-' ELSE '' END, {whole}, {fraction(f'abs({tick} % {unit})')})"
    days, within = dialect.floor_divide(tick, 86400 * unit), dialect.modulo(tick, 86400 * unit)
    day = f"CAST({dialect.from_days(days)} AS STRING)"
    if timebase.kind == "date":
        return day
    clock = ", ':', ".join(padded(f"{dialect.divide(within, size * unit)} % 60", 2) for size in (3600, 60, 1))
    return f"concat({day}, 'T', {clock}, {fraction(f'({within} % {unit})')}, 'Z')"
