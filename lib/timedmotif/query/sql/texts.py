"""String concatenation, LIKE, and regular expressions, which Spark reads as Java does and DuckDB as RE2 does."""

from __future__ import annotations

import re
import warnings
from functools import partial

from timedmotif.query.sql.casts import cast
from timedmotif.query.sql.literals import INTEGER_BITS
from timedmotif.query.sql.values import OperandTypeError, Rule, Value, Writer

# The constructs that mean the same in Java, RE2 and Python, except for `.` and `$` at the end of a line.
_ESCAPE = r"\\(?:[dDwWsSnrtf]|x[0-9a-fA-F]{2}|[ -/:-@\[-`{-~])"
_PORTABLE = re.compile(
    rf"{_ESCAPE}|\\[bB]|\[\^?(?:{_ESCAPE}|(?!&&)[^\\\[\]])+\]|(?:[*+?]|\{{[0-9]{{1,3}}(?:,[0-9]{{0,3}})?\}})\??(?!\+)"
    r"|^\(\?i\)|\((?:\?:|(?!\?))|[^\\\[(*+?{]"
)
_LINE_ENDS = "\n\r\x85\u2028\u2029"


def lower(w: Writer, value: Value) -> Value:
    text = cast(w, value, "string")
    final_sigma = rf"regexp_replace({text}, '(\pL)Σ($|\PL)', '\1ς\2', 'g')"
    return Value(w.pick(f"lower({text})", f"lower(replace({final_sigma}, 'İ', 'i\u0307'))"), "string")


def concat(w: Writer, first: Value, *others: Value) -> Value:
    texts = [cast(w, value, "string").sql for value in (first, *others)]
    while len(texts) > 1:
        texts = [f"({' || '.join(texts[i : i + 8])})" for i in range(0, len(texts), 8)]
    return Value(texts[0], "string")


def concat_ws(w: Writer, separator: Value, first: Value, *others: Value) -> Value:
    return Value(
        f"concat_ws({', '.join(cast(w, each, 'string').sql for each in (separator, first, *others))})", "string"
    )


def like(ignore_case: bool, w: Writer, value: Value, pattern: Value, escape: Value | None = None) -> Value:
    mark = escape.literal if escape else "\\"
    if not isinstance(mark, str) or len(mark) != 1 or not mark.isascii():
        raise OperandTypeError("ESCAPE takes one plain character, as in ESCAPE '!'.")
    if isinstance(pattern.literal, str) and mark in re.sub(
        f"{re.escape(mark)}[%_{re.escape(mark)}]", "", pattern.literal
    ):
        raise OperandTypeError(f"In a LIKE pattern {mark} must come before %, _ or itself. Double it.")
    if w.spark and isinstance(pattern.literal, str) and max(pattern.literal, default="") > "\uffff":
        # Spark 3.5's LIKE splits characters above U+FFFF, such as emoji, in two.
        parts = re.findall(f"{re.escape(mark)}?.", pattern.literal, re.DOTALL)
        regex = "".join({"%": ".*", "_": "."}.get(part, rf"\x{{{ord(part[-1]):x}}}") for part in parts)
        return Value(w.matches(cast(w, value, "string"), rf"(?s{'iu' if ignore_case else ''})\A{regex}\z"), "boolean")
    value, pattern = (lower(w, each) if ignore_case else cast(w, each, "string") for each in (value, pattern))
    # ESCAPE takes a plain string and no expression.
    written = f"'\\u{ord(mark):04x}'" if w.spark else "'" + mark.replace("'", "''") + "'"
    return Value(f"({value} LIKE {pattern} ESCAPE {written})", "boolean")


def _regex(w: Writer, pattern: Value, match_only: bool = False) -> tuple[str, re.Pattern[str] | None]:
    """The pattern's SQL and, if it is portable, its compiled form. `match_only`: the matched text is not used."""
    parts = _PORTABLE.findall(pattern.literal) if isinstance(pattern.literal, str) else None
    if parts is None or "".join(parts) != pattern.literal:
        w.needs_spark("a regular expression that varies, or has lookaround or other forms of Java's own,")
        return cast(w, pattern, "string").sql, None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            compiled = re.compile(pattern.literal)
    except (re.error, RecursionError) as error:
        raise OperandTypeError(f"This regular expression is malformed: {error}. Correct it.") from None
    java = {".": f"[^{_LINE_ENDS}]", "$": f"(?:\r\n|[{_LINE_ENDS}])?$" if match_only else "$"}
    return w.literal(pattern.literal if w.spark else "".join(java.get(part, part) for part in parts)), compiled


def rlike(w: Writer, value: Value, pattern: Value) -> Value:
    name = w.pick("regexp_like", "regexp_matches")
    return Value(f"{name}({cast(w, value, 'string')}, {_regex(w, pattern, match_only=True)[0]})", "boolean")


def regexp_extract(w: Writer, value: Value, pattern: Value, group: Value | None = None) -> Value:
    sql, compiled = _regex(w, pattern)
    number = group.literal if group else 1
    if (group and group.type not in INTEGER_BITS) or number not in range(
        min(compiled.groups if compiled else 9, 9) + 1
    ):
        raise OperandTypeError(
            "The pattern has no such group. Give the number of one, up to 9, or 0 for the whole match."
        )
    return Value(
        f"coalesce(regexp_extract({(text := cast(w, value, 'string'))}, {sql}, {number}), left({text}, 0))", "string"
    )


def _separator(name: str, w: Writer, pattern: Value) -> str:
    sql, compiled = _regex(w, pattern)
    if compiled and (compiled.search("") or r"\b" in compiled.pattern.lower()):
        w.needs_spark(f"{name} with a pattern that may match the empty text")
    return sql


def regexp_replace(w: Writer, value: Value, pattern: Value, replacement: Value) -> Value:
    text, sql, new = cast(w, value, "string"), _separator("regexp_replace", w, pattern), replacement.literal
    if not isinstance(new, str) or re.search(r"\\|\$(?![0-9](?![0-9]))", new):
        w.needs_spark("regexp_replace with a replacement that varies or has a backslash")
    if w.spark:
        return Value(f"regexp_replace({text}, {sql}, {cast(w, replacement, 'string')})", "string")
    return Value(f"regexp_replace({text}, {sql}, {w.literal(new.replace('$', chr(92)))}, 'g')", "string")


def split(w: Writer, value: Value, pattern: Value) -> Value:
    name = w.pick("split", "string_split_regex")
    return Value(f"{name}({cast(w, value, 'string')}, {_separator('split', w, pattern)})", "array<string>")


RULES: dict[str, Rule] = {
    **dict.fromkeys(("lower", "lcase"), lower),
    **dict.fromkeys(("||", "concat"), concat),
    **dict.fromkeys(("rlike", "regexp", "regexp_like"), rlike),
    "concat_ws": concat_ws,
    "like": partial(like, False),
    "ilike": partial(like, True),
    "regexp_extract": regexp_extract,
    "regexp_replace": regexp_replace,
    "split": split,
}
