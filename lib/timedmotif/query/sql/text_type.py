"""The type of a text column, with what the input knows about its values."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

from timedmotif.dialect import Dialect
from timedmotif.query.sql.values import Value


class Numbers(Protocol):
    """How the numbers in a text column are written."""

    @property
    def sql_type(self) -> str: ...

    def try_cast(self, dialect: Dialect, column: str) -> str:
        """SQL for the number, or null for a value that is none."""


class TextType(str):
    """Equal to the type name `string`, so it passes wherever types do, and only comparisons need to look inside."""

    numbers: Numbers | None  # if most values are numbers
    lower_case: bool  # the values are ids that --ignore-case has put in lower case
    on_text_order: Callable[[], None] | None  # called when the column is ordered alphabetically, to warn

    def __new__(
        cls, numbers: Numbers | None = None, lower_case: bool = False, on_text_order: Callable[[], None] | None = None
    ) -> TextType:
        self = super().__new__(cls, "string")
        self.numbers, self.lower_case, self.on_text_order = numbers, lower_case, on_text_order
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return TextType, (self.numbers, self.lower_case)  # the callback holds the database, which cannot be pickled


def as_number(dialect: Dialect, value: Value) -> Value | None:
    """The value as a number, if it is text from a column of mostly numbers."""
    numbers = value.type.numbers if isinstance(value.type, TextType) else None
    return Value(numbers.try_cast(dialect, value.sql), numbers.sql_type) if numbers else None


def sort_key(dialect: Dialect, value: Value) -> Value:
    """What a value is ordered by: its number if its column holds mostly numbers, or else itself."""
    if number := as_number(dialect, value):
        return number
    if isinstance(value.type, TextType) and value.type.on_text_order:
        value.type.on_text_order()
    return value
