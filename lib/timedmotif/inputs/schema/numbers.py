"""Numbers as text files write them: with separators, accounting signs and currency signs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from timedmotif.dialect import Dialect
from timedmotif.inputs.reader import Reader
from timedmotif.inputs.relations import Table

# The numeric types, in order of preference. Each has one bit. Checkpoints store these names.
TYPES = (
    "bigint",
    "decimal(38,0)",
    "double",
    "double with commas between thousands",
    "double with a decimal comma",
    "decimal(38,9)",  # for fractions beside integers that a double would round
    "decimal(38,0) with commas between thousands",
)
BIGINT, HUGE, POINT, GROUPED, COMMA, FIXED, GROUPED_HUGE = (1 << at for at in range(len(TYPES)))
DOUBLES = POINT | GROUPED | COMMA
ALL = (1 << len(TYPES)) - 1

_MINUS = "\u2212"
_SPACES = " \xa0\u202f\u2009"
_GAPS = _SPACES + "'\u2019"  # the Swiss put an apostrophe between thousands
_SPACE, _GAP = f"[{_SPACES}]", f"[{_GAPS}]"
_DIGITS = "(0|[1-9][0-9]*)"
_EXPONENT = "([eE][+-]?[0-9]+)?"
_LEAD = "[1-9][0-9]{0,2}"
_DASH = f"[\u2010-\u2015{_MINUS}-]"

_CODES = (
    "USD[TC]?|EUR|GBP|JPY|CHF|CNY|RMB|INR|CAD|AUD|NZD|HKD|SGD|SEK|NOK|DKK|PLN|CZK|HUF|RON|RUB|UAH|TRY|BRL|MXN|ZAR|KRW|AED|"
    r"SAR|ILS|THB|IDR|MYR|NGN|KES|BTC|ETH|[Kk]r\.?|Rs\.?|Rp|zł|Kč|Ft|lei|руб\.?"
)
_SYMBOL = r"(?:[A-Z]{1,2})?\p{Sc}|円|元"
_CURRENCY = f"{_SYMBOL}|{_CODES}"
_OPEN = f"[+({_MINUS}-]?"
_AMOUNT = rf"({_OPEN}[0-9.][0-9.,'\x{{2019}}{_SPACES}]*[)-]?|{_DASH})"
# A code needs a space before the amount, or ids such as EUR12 would be amounts.
MONEY = f"{_OPEN}(({_SYMBOL}){_SPACE}*|({_CODES}){_SPACE}+){_AMOUNT}|{_AMOUNT}{_SPACE}*({_CURRENCY})[)-]?"
NUMBER_LIKE = f"{_AMOUNT}|{MONEY}"
AMBIGUOUS = rf"[^0-9]*{_LEAD}[.,][0-9]{{3}}[^0-9]*"  # 1.250 may be 1.25 or 1250
_MISSING_WORDS = ("na", "n/a", "#n/a", "nan", "null", "none", "(empty)")
_DASHES = ("-", "--", "---", *"\u2010\u2011\u2012\u2013\u2014\u2015", _MINUS)


def _signed(pattern: str) -> str:
    """The number with any sign, including the accounting forms `12-` and `(12)`."""
    return rf"[+{_MINUS}-]?({pattern})|({pattern})-|\(({pattern})\)"


# Patterns, and the types that their values fit. The first that matches counts, and the commonest come first.
_FORMS = {
    rf"-?{_LEAD}\.[0-9]{{3}}": DOUBLES | FIXED,
    r"-?(0|[1-9][0-9]{0,28})\.[0-9]{1,9}": POINT | GROUPED | FIXED,
    "-?[1-9][0-9]{15,28}": HUGE | FIXED | GROUPED_HUGE,
    "-?[1-9][0-9]{29,37}": HUGE | GROUPED_HUGE,
    r"\+[0-9]{7,}|-?[0-9]{16,}": 0,  # a telephone number, or more digits than any type holds
    rf"-?{_LEAD}((,|{_GAP})[0-9]{{3}}){{5,11}}": GROUPED_HUGE,
    rf"-?{_LEAD}(,[0-9]{{3}}|({_GAP}[0-9]{{3}})+)": GROUPED | COMMA | GROUPED_HUGE,
    rf"-?{_LEAD}(,[0-9]{{3}})+": GROUPED | GROUPED_HUGE,
    rf"[+-]?{_DIGITS}\.": POINT | GROUPED,
    _signed(rf"{_DIGITS}{_EXPONENT}|{_LEAD}\.[0-9]{{3}}"): DOUBLES,
    _signed(rf"({_DIGITS}\.[0-9]+|\.[0-9]+){_EXPONENT}|inf|Inf|Infinity"): POINT | GROUPED,
    _signed(f"{_LEAD}(,[0-9]{{3}}|({_GAP}[0-9]{{3}})+)"): GROUPED | COMMA,
    _signed(rf"{_LEAD}((,[0-9]{{3}})+|({_GAP}[0-9]{{3}})+)(\.[0-9]+)?"): GROUPED,
    _signed(r"[1-9][0-9]?(,[0-9][0-9])+,[0-9]{3}(\.[0-9]+)?"): GROUPED,  # lakhs and crores
    r"(1[0-9][0-9]|2[0-5][0-9]|[1-9][0-9]?)(\.[12][0-9][0-9]){3}": 0,  # an IP address
    _signed(rf"{_DIGITS},[0-9]+{_EXPONENT}|{_LEAD}((\.|{_GAP})[0-9]{{3}})+(,[0-9]+)?"): COMMA,
}
CENTS = r"-?(?:0|[1-9][0-9]{0,14})\.[0-9][0-9]?", POINT | GROUPED | FIXED  # a part of the second form
_LONG_INTEGER = "-?[1-9][0-9]{15,}"


class NumberFormat(NamedTuple):
    """How the numbers of one column are written."""

    type: str  # one of TYPES
    currency: str = ""

    @property
    def name(self) -> str:
        return f"{self.type} in {self.currency}" if self.currency else self.type

    @classmethod
    def named(cls, name: str) -> NumberFormat:
        kind, _, currency = name.partition(" in ")
        return cls(kind, currency)

    @property
    def sql_type(self) -> str:
        return self.type.split()[0]

    @property
    def has_decimal_comma(self) -> bool:
        return self.type == TYPES[4]

    @property
    def has_thousands_commas(self) -> bool:
        return self.type == TYPES[3]

    def cast(self, dialect: Dialect, column: str) -> str:
        """SQL for the number, in a column whose values all have this format or are missing."""
        text = self._without_currency(dialect, column)
        number = f"CASE WHEN NOT {is_missing(dialect, text)} THEN {self._number(dialect, text)} END"
        if self.name not in ("bigint", "double"):
            return number
        # Most values start with a digit and need only a cast, which is several times as fast.
        return f"coalesce(CASE WHEN {column} BETWEEN '0' AND ':' THEN TRY_CAST({column} AS {self.type}) END, {number})"

    def try_cast(self, dialect: Dialect, column: str) -> str:
        """SQL for the number, or null for a value that does not have this format."""
        text = self._without_currency(dialect, column)
        patterns = [pattern for pattern, fits in _FORMS.items() if fits >> TYPES.index(self.type) & 1]
        fits = dialect.full_match(_without_zeros(dialect, text), "|".join(["-?[0-9]+", *patterns]))
        return f"(CASE WHEN {fits} THEN {self._number(dialect, text)} END)"

    def _without_currency(self, dialect: Dialect, column: str) -> str:
        return _without(dialect, column, rf"\Q{self.currency}\E") if self.currency else column

    def _number(self, dialect: Dialect, text: str) -> str:
        if self.type == TYPES[6]:
            text = f"translate({text}, {dialect.literal(',' + _GAPS)}, '')"
        if self.sql_type != "double":
            return f"TRY_CAST({text} AS {self.sql_type})"
        old, new = _MINUS, "-"
        if self.has_decimal_comma:
            old, new = f"{_MINUS},.{_GAPS}", "-."
        elif self.has_thousands_commas:
            old = f"{_MINUS},{_GAPS}"
        digits = f"translate({text}, {dialect.literal(old + '()')}, '{new}')"  # characters past `new` are dropped
        negative = f"-TRY_CAST(replace({digits}, '-', '') AS DOUBLE)"
        return f"CASE WHEN right({text}, 1) IN (')', '-') THEN {negative} ELSE TRY_CAST({digits} AS DOUBLE) END"


class Profile(NamedTuple):
    """The number format that most of a column's values have."""

    format: NumberFormat
    numbers: int  # values that have it
    values: int  # values that are not missing


def is_missing(dialect: Dialect, text: str) -> str:
    return f"(lower({text}) IN ({', '.join(map(dialect.literal, _MISSING_WORDS + _DASHES))}))"


def is_plain_integer(dialect: Dialect, text: str) -> str:
    """Whether text is a 64-bit integer that prints as it was written."""
    short, long = dialect.full_match(text, "0|-?[1-9][0-9]{0,17}"), dialect.full_match(text, "-?[1-9][0-9]{18}")
    return f"CASE WHEN {short} THEN true WHEN {long} THEN TRY_CAST({text} AS BIGINT) IS NOT NULL ELSE false END"


def type_tests(dialect: Dialect, text: str) -> dict[str, int]:
    """SQL conditions on a value, each with the bits of the types that it then fits. The first that holds counts."""
    patterns = {dialect.full_match(text, pattern): fits for pattern, fits in _FORMS.items()}
    return {is_plain_integer(dialect, text): ALL, **patterns}


def preferred(fits: int, decimal_comma: bool) -> str:
    """The best of the types whose bits are given."""
    if fits & ~GROUPED_HUGE == GROUPED | COMMA and decimal_comma:  # all values are like 1,250
        fits = COMMA
    return next(name for at, name in enumerate(TYPES) if fits >> at & 1)


def count_forms(database: Reader, table: Table, columns: Sequence[str]) -> dict[str, int]:
    """Counts the values that are not missing, under keys `count <column> <bits of types> <currency sign>`."""
    dialect, selects = database.dialect, []
    for column in columns:
        sign = f"regexp_extract({column}, {dialect.literal(_CURRENCY)}, 0)"
        sign = f"CASE WHEN {dialect.full_match(column, MONEY)} THEN {sign} ELSE '' END"
        amount = f"CASE WHEN sign = '' THEN {column} ELSE {_without(dialect, column, _CURRENCY)} END"
        # Each distinct value is classified once.
        values = f"SELECT {column}, count(*) AS n FROM {{part}} WHERE {column} IS NOT NULL GROUP BY 1"
        signs = f"SELECT {column}, {sign} AS sign, n FROM ({values}) AS v"
        amounts = f"SELECT sign, {_without_zeros(dialect, amount)} AS amount, n FROM ({signs}) AS s"
        selects.append(
            f"SELECT '{column}' AS name, {_lenient_types(dialect, 'amount')} AS fits, sign, "
            f"CAST(sum(n) AS BIGINT) AS n FROM ({amounts}) AS a "
            f"WHERE NOT {is_missing(dialect, 'amount')} GROUP BY 1, 2, 3"
        )
    groups = database.arrow(database.sql(" UNION ALL ".join(selects), part=table)).to_pylist() if columns else []
    return {f"count {group['name']} {group['fits']} {group['sign']}": group["n"] for group in groups}


def profile(counts: Mapping[str, int], column: str, decimal_comma: bool) -> Profile:
    """From the counts of `count_forms`. A value without a currency sign goes with any sign."""
    own = {key.removeprefix(f"count {column} "): n for key, n in counts.items() if key.startswith(f"count {column} ")}
    groups = [(int(key.split(" ")[0]), key.split(" ")[1], n) for key, n in own.items()]
    fitting: Counter[tuple[str, int]] = Counter()
    for currency in sorted({"", *(sign for _, sign, _ in groups)}):
        for bit in (1 << at for at in range(len(TYPES))):
            fitting[currency, bit] = sum(n for fits, sign, n in groups if sign in ("", currency) and fits & bit)
    (currency, _), most = fitting.most_common(1)[0]
    best = sum(bit for (other, bit), count in fitting.items() if other == currency and count == most)
    return Profile(NumberFormat(preferred(best, decimal_comma), currency), most, sum(n for _, _, n in groups))


def is_rounded(dialect: Dialect, column: str) -> str:
    """Whether a value is an integer of more digits than a double holds."""
    return dialect.full_match(column, _LONG_INTEGER)


def _lenient_types(dialect: Dialect, text: str) -> str:
    """SQL for the bits of the types that a value fits, where a long integer may be rounded to a double."""
    whens = " ".join(f"WHEN {test} THEN {fits}" for test, fits in type_tests(dialect, text).items())
    return f"(CASE {whens} ELSE 0 END | CASE WHEN {is_rounded(dialect, text)} THEN {DOUBLES} ELSE 0 END)"


def _without(dialect: Dialect, text: str, currency: str) -> str:
    return f"regexp_replace({text}, {dialect.literal(f'{_SPACE}*(?:{currency}){_SPACE}*')}, '')"


def _without_zeros(dialect: Dialect, text: str) -> str:
    """Drops leading zeros and a plus sign: 007 and +4912345678 are text, but they are ordered as numbers."""
    groups = dialect.literal(dialect.pick("$1$2", r"\1\2"))
    return f"regexp_replace({text}, {dialect.literal('^[+]?(-?)0*([0-9])')}, {groups})"
