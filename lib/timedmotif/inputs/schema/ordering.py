"""How text columns are ordered by `<` and `>`, and the warnings about numbers that may be misread."""

from __future__ import annotations

import logging
import re
from functools import cache, partial

from timedmotif.inputs.raw import TEXT_DECIMAL_COMMA, SourceRelation
from timedmotif.inputs.reader import Reader
from timedmotif.inputs.schema import numbers
from timedmotif.inputs.schema.numbers import NumberFormat
from timedmotif.inputs.times.parsing import is_time
from timedmotif.inputs.validation import first_rows, run_aggregates
from timedmotif.query.sql.text_type import TextType

log = logging.getLogger("timedmotif.inputs")

_SAMPLE_ROWS = 2_000
# Digits, with perhaps a currency before them or a unit after them: 12%, 5 ms, <0.1, EUR 7.
_LOOKS_NUMERIC = re.compile(r"([A-Z]{1,3}[^\w\-#/:]|[^\w#]){0,3}\d[\d.,'\s]*(e[+-]?\d+)?\W{0,2}([^\W\d]{1,7}\W?)?")
_ADDRESS = re.compile(r"\d+(\.\d+){3}")


def text_type(
    database: Reader,
    part: SourceRelation,
    column: str,
    name: str,
    format: NumberFormat | None = None,
    lower_case: bool = False,
) -> TextType:
    """The type of a text column. Ordering it alphabetically warns, once, if it looks like numbers or dates."""
    return TextType(format, lower_case, cache(partial(_warn_of_text_order, database, part, column, name)))


def _warn_of_text_order(database: Reader, part: SourceRelation, column: str, name: str) -> None:
    missing = numbers.is_missing(database.dialect, column)
    text = f"SELECT {column} FROM {{part}} WHERE NOT {missing} LIMIT {_SAMPLE_ROWS}"
    sample = database.arrow(database.sql(text, part=part.table)).column(0).to_pylist()
    values = sorted({value[:80] for value in sample})  # one placeholder counts once, however often it occurs
    numeric = [value for value in values if _LOOKS_NUMERIC.fullmatch(value) and not _ADDRESS.fullmatch(value)]
    hex_or_clock = [value for value in values if re.fullmatch(r"0x[0-9a-fA-F]+|\d+(:\d\d){1,2}", value)]
    if len(set(map(len, hex_or_clock))) > 1:  # of one length, these are in order as text
        numeric += hex_or_clock
    dates = [value for value in values if re.search(r"\d\d?\W+\d{4}\b", value) and is_time(value)]
    if dates and 3 * len(dates) >= len(values):
        problem = f"dates such as {dates[0]!r} are ordered alphabetically. Write them as year-month-day"
    elif numeric and 3 * len(numeric) >= len(values):
        problem = (
            f"values such as {numeric[0]!r} are ordered alphabetically, and 95 comes after 900. "
            "To order numbers, write them all one way, or use CAST(x AS DOUBLE)"
        )
    else:
        return
    log.warning("The column %r of %s is text, so %s.", name, part.schema.source, problem)


def warn_of_non_numbers(database: Reader, part: SourceRelation, column: str, name: str, format: NumberFormat) -> None:
    """Shows the first odd value of a column whose other values are numbers."""
    dialect = database.dialect
    odd = f"{format.try_cast(dialect, column)} IS NULL AND NOT {numbers.is_missing(dialect, column)}"
    for row in first_rows(database, part, odd, column):
        log.warning(
            "%s: %r is not a number like the other values of the column %r. The column is ordered as numbers, and "
            "such values are null in <, > and arithmetic. If they are meant as numbers, correct them.",
            *(row["place"], row[column][:80], name),
        )
    if format.sql_type == "double":
        for row in first_rows(database, part, numbers.is_rounded(dialect, column), column):
            log.warning(
                "%s: no exact type holds both %r and the other values of the column %r, so <, > and arithmetic "
                "use only the first 15 digits.",
                *(row["place"], row[column][:80], name),
            )


def warn_of_ambiguous_separator(
    database: Reader, part: SourceRelation, column: str, name: str, format: NumberFormat
) -> None:
    """Warns of a value such as `1,250`, where the file and the column's other values leave its mark in doubt."""
    semicolons = part.schema.has_semicolons or part.schema.attributes[name] == TEXT_DECIMAL_COMMA
    # Decimal commas are usual in a file with semicolons, and commas between thousands in any other.
    is_unusual = format.has_thousands_commas if semicolons else format.has_decimal_comma
    may_be_thousands = (semicolons or format.currency) and not format.has_thousands_commas
    if format.sql_type != "double" or not (is_unusual or may_be_thousands):
        return
    dialect = database.dialect
    ambiguous = dialect.full_match(column, numbers.AMBIGUOUS)
    marks = ("[0-9][.][0-9]", "[0-9],[0-9]", "[0-9][.,][0-9]+[.,][0-9]")
    tests = [ambiguous, *(dialect.matches(column, mark) for mark in marks)]
    counts = [f"count(CASE WHEN {test} THEN 1 END)" for test in tests]
    doubtful, points, commas, two_marks = (n or 0 for n in run_aggregates(database, {"t": (part.table, counts)})["t"])
    nothing_settles_it = doubtful == points + commas and not (points and commas)
    # Only a value such as 1.234,5 is proof enough of the unusual reading: one stray 7,5 may be a slip.
    if not doubtful or two_marks or not (is_unusual or nothing_settles_it):
        return
    row = first_rows(database, part, ambiguous, column)[0]
    is_decimal = ("," in row[column]) == format.has_decimal_comma
    log.warning(
        "%s: %r in the column %r is read as %s.",
        *(row["place"], row[column], name),
        "a number with three decimal places. If the mark separates thousands, save the file without it"
        if is_decimal
        else "a whole number, with a mark between thousands. If it is a decimal mark, write all numbers one way",
    )
