"""The errors that a user can fix. Each message names the cause, the place and the fix."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable

# The flags that Python takes as keywords.
_KEYWORD_FLAG = re.compile(
    r"(?<!\S)--(graph|edges|active|nodes|events|src|dst|time|label|eid|edge-per-event|undirected|time-unit|timezone"
    r"|time-format|resolution|origin|until|now|strict|encoding|delimiter|header|engine|algorithm|step"
    r"|max-configurations|dst-separator|bipartite|ignore-case|sheet|scratch|late|feed|overwrite|sample)(?![\w-])"
)


class TimedMotifError(Exception):
    """The base of all errors that the command reports in one message."""

    exit_code = 2  # running the same command again will not help

    def __init__(self, message: str) -> None:
        super().__init__(message)
        # A traceback shows notes, and the command does not.
        if flags := dict.fromkeys(_KEYWORD_FLAG.findall(message)):
            keywords = ", ".join(f"--{flag} is {flag.replace('-', '_')}=" for flag in flags)
            self.__notes__ = [f"In Python, flags are keywords: {keywords}"]


class QueryError(TimedMotifError):
    """The query is malformed, does not fit the graph, or passes a limit."""


class InputError(TimedMotifError):
    """A file, table or setting cannot be read as asked."""


class SetupError(TimedMotifError):
    """Java, a package or a jar is missing."""


class CheckpointError(TimedMotifError):
    """A checkpoint cannot be used by this run."""


class TransientError(TimedMotifError):
    """A machine, a network or a store failed. Nothing is wrong with the job, and running it again may succeed."""

    exit_code = 1


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known names most like `name`; empty if none is known."""
    names = list(known)
    folded = {other.casefold(): other for other in names}
    close = difflib.get_close_matches(name.casefold(), folded, n=3)
    if close:
        return "Did you mean " + " or ".join(repr(folded[other]) for other in close) + "?"
    more = ", ..." if len(names) > 12 else ""
    return f"Known: {', '.join(map(repr, names[:12]))}{more}." if names else ""
