"""Translates Spark's exceptions into the errors that the local engine raises for the same mistakes."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

from timedmotif import errors

# A worker's exception comes back as the text of its traceback, followed by its note and the JVM's stack.
_WORKER_ERROR = re.compile(
    r"^\s*timedmotif\.errors\.(\w+): (.*?)(?=\n\s*\n|\n\s+at [\w.$/]+\(|\nJVM stacktrace|\n\s*In Python, flags|\Z)",
    re.DOTALL | re.MULTILINE,
)
_ERROR_CONDITION = re.compile(r"\[([A-Z][A-Z_\d]+)(?:\.[A-Z_\d]+)?\] ([^\n]*)")
_USER_ERRORS: tuple[tuple[str, type[errors.TimedMotifError], str], ...] = (
    (
        r"DIVIDE_BY_ZERO|REMAINDER_BY_ZERO|\w*(ARITHMETIC|CAST|DATETIME)_OVERFLOW|CAST_INVALID_INPUT"
        r"|NUMERIC_VALUE_OUT_OF_RANGE|CANNOT_PARSE_\w+|INVALID_ARRAY_INDEX\w*|INVALID_PARAMETER_VALUE|INVALID_FORMAT"
        r"|DATETIME_FIELD_OUT_OF_BOUNDS|INVALID_DATETIME_PATTERN",
        errors.QueryError,
        "A value does not fit an expression: {} Guard it in WHERE or RETURN, as with try_cast or try_divide.",
    ),
    (
        r"DATATYPE_MISMATCH|UNRESOLVED_ROUTINE|WRONG_NUM_ARGS|INVALID_EXTRACT_\w+|UNSUPPORTED_DATATYPE",
        errors.QueryError,
        "Spark refuses an expression: {} Fix it in WHERE or RETURN.",
    ),
    (
        r"PATH_NOT_FOUND|TABLE_OR_VIEW_NOT_FOUND|SCHEMA_NOT_FOUND|CATALOG_NOT_FOUND|REQUIRES_SINGLE_PART_NAMESPACE"
        r"|DELTA_PATH_DOES_NOT_EXIST|DELTA_MISSING_DELTA_TABLE|DELTA_TABLE_NOT_FOUND|FAILED_READ_FILE"
        r"|CANNOT_READ_FILE_FOOTER|UNABLE_TO_INFER_SCHEMA|MALFORMED_\w*RECORD\w*",
        errors.InputError,
        "Spark cannot reach or read a table: {} Check its name and its contents.",
    ),
)
_MISSING_DEPENDENCIES: tuple[tuple[str, str], ...] = (
    (
        r"ModuleNotFoundError: No module named '(timedmotif|numba|numpy|pyarrow|pandas)",
        "Spark's executors lack the Python package {}. Install it there, or ship it with --py-files or --archives.",
    ),
    (
        r"(?:Failed to find (?:the )?data source: (delta)|DELTA_CONFIGURE_SPARK_SESSION_WITH_EXTENSION_AND_CATALOG())",
        "This Spark session has no Delta Lake. Start it with the options that `timedmotif spark-options` prints.",
    ),
    (
        r'No FileSystem for scheme "?(\w+)|Class org\.apache\.hadoop\.fs\.(\w+)\S+ not found',
        "This Spark has no connector for {} paths. Add its jar with spark.jars.packages.",
    ),
)


@contextmanager
def translated() -> Iterator[None]:
    """Re-raises a Spark exception as a TimedMotifError if it wraps one or the user can fix it. Others propagate."""
    try:
        yield
    except Exception as error:
        if type(error).__module__.startswith(("pyspark", "py4j")) and (translation := _translate(str(error))):
            raise translation from error
        raise


def _translate(text: str) -> errors.TimedMotifError | None:
    if raised := _WORKER_ERROR.search(text):
        return getattr(errors, raised[1], errors.TimedMotifError)(raised[2].rstrip())
    for pattern, message in _MISSING_DEPENDENCIES:
        if found := re.search(pattern, text):
            return errors.SetupError(message.format(found[found.lastindex or 0]))
    for condition, detail in _ERROR_CONDITION.findall(text):
        for pattern, error_class, message in _USER_ERRORS:
            if re.fullmatch(pattern, condition):
                cause = re.split(r" SQLSTATE|; line \d| If necessary set", detail)[0]
                return error_class(message.format(cause.rstrip(".;: ") + "."))
    return None
