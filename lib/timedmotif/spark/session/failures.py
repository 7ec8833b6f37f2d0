"""Translates Spark's exceptions into the errors that the local engine raises for the same mistakes."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

from timedmotif import errors
from timedmotif.spark.session import root_causes

SOURCE_CHANGED = "timedmotif: the source changed"  # raised in SQL, by a check that a plan carries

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
        r"|DELTA_PATH_DOES_NOT_EXIST|DELTA_MISSING_DELTA_TABLE|DELTA_TABLE_NOT_FOUND"
        r"|UNABLE_TO_INFER_SCHEMA|MALFORMED_\w*RECORD\w*",
        errors.InputError,
        "Spark cannot reach or read a table: {} Check its name and its contents.",
    ),
)
_FAILED_READ = re.compile(r"\[(?:FAILED_READ_FILE|CANNOT_READ_FILE_FOOTER).*|Encountered error while reading file.*")
_BAD_PATH = re.compile(r"IllegalArgumentException|URISyntaxException|Illegal file pattern|DELTA_\w*UNSUPPORTED")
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
def translate_spark_errors() -> Iterator[None]:
    """Re-raises a Spark exception as a TimedMotifError if its cause is recognised. Others propagate."""
    try:
        yield
    except Exception as error:
        if root_causes.is_spark_error(error) and (translation := _translate(error)):
            raise translation from error
        raise


def read_error(error: Exception, source: str, remedy: str) -> errors.TimedMotifError:
    """The error for a failed read of `source`. It blames the input only where the cause proves the input wrong."""
    from pyspark.errors import AnalysisException

    if missing := _missing_dependency(root_causes.full_text(error)):
        return missing
    if not root_causes.is_transient(error):
        if root_causes.is_denied(error):
            return errors.InputError(
                f"Spark may not read {source}: {root_causes.reason(error)}. Check the access rights."
            )
        if (
            root_causes.is_damage(error)
            or isinstance(error, AnalysisException)
            or _BAD_PATH.search(root_causes.full_text(error))
        ):
            return errors.InputError(f"Spark cannot read {source}: {root_causes.reason(error)}. {remedy}.")
    return root_causes.transient_error(error, f"read {source}")


def _translate(error: Exception) -> errors.TimedMotifError | None:
    text = root_causes.full_text(error)
    # Mistakes come first: their messages quote the user's data, which may itself hold the name of a Java exception.
    if mistake := _user_mistake(text):
        return mistake
    if re.search(rf"(?:Exception:|\[USER_RAISED_EXCEPTION\]|^\(\S+\)) {SOURCE_CHANGED}", text):
        return errors.TransientError(
            "The input changed after it was loaded. Run the job again. A source that keeps changing must be a Delta "
            "table, given by its path or as table:name, so that one version of it can be read."
        )
    if failed_read := _FAILED_READ.search(text):
        file = re.search(r"\w+:/\S*[^\s.]", failed_read[0])
        return read_error(error, file[0] if file else "a file", "Check that it is complete and that executors reach it")
    if root_causes.is_transient(error):
        return root_causes.transient_error(error, "finish the job")
    if root_causes.is_denied(error):
        return errors.InputError(f"Spark was denied access: {root_causes.reason(error)}. Check the access rights.")
    return None


def _missing_dependency(text: str) -> errors.SetupError | None:
    for pattern, message in _MISSING_DEPENDENCIES:
        if found := re.search(pattern, text):
            return errors.SetupError(message.format(found[found.lastindex or 0]))
    return None


def _user_mistake(text: str) -> errors.TimedMotifError | None:
    if raised := _WORKER_ERROR.search(text):
        return getattr(errors, raised[1], errors.TimedMotifError)(raised[2].rstrip())
    if missing := _missing_dependency(text):
        return missing
    for condition, detail in _ERROR_CONDITION.findall(text):
        for pattern, error_class, message in _USER_ERRORS:
            if re.fullmatch(pattern, condition):
                cause = re.split(r" SQLSTATE|; line \d| If necessary set", detail)[0]
                return error_class(message.format(cause.rstrip(".;: ") + "."))
    return None
