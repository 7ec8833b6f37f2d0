"""Classifies a Spark exception by its root cause: transient, damaged data, or denied access.

Spark wraps all three in the same exception classes and error conditions, and Spark Connect reduces the causes to
text. So the patterns here match the names of Java exceptions and Spark error conditions in the stack trace.
"""

from __future__ import annotations

import re
from contextlib import suppress

from timedmotif.errors import TransientError

_TRANSIENT = re.compile(
    "|".join(
        [
            # Executors and the driver
            r"ExecutorLostFailure|FetchFailedException|ExecutorDeadException|CHECKPOINT_RDD_BLOCK_ID_NOT_FOUND",
            r"Checkpoint block \S+ not found|Python worker exited unexpectedly|All masters are unresponsive",
            r"SparkContext (?:was|has been) shut ?down|on a stopped SparkContext|Answer from Java side is empty",
            # Spark Connect
            r"StatusCode\.(?:UNAVAILABLE|DEADLINE_EXCEEDED|ABORTED)|RETRIES_EXCEEDED|INVALID_HANDLE\.\w+",
            r"TEMPORARILY_UNAVAILABLE|REQUEST_LIMIT_EXCEEDED",
            # The network
            r"java\.net\.(?:Connect|Socket|SocketTimeout|NoRouteToHost|UnknownHost)Exception",
            r"\.(?:ConnectTimeout|NoHttpResponse|ConnectionClosed|RpcTimeout)Exception",
            # HDFS
            r"\.(?:BlockMissing|SafeMode|Standby|Retriable)Exception|could only be written to \d+ of",
            r"End of File Exception between local host|Failed on local exception: java\.io\.IOException: Connection",
            # Object stores
            r"\.AWS(?:ServiceThrottled|Status500|NoResponse|ApiCallTimeout)Exception",
            r"(?:Status Code: |Operation failed: \"[^\"\n]*\", |ResponseException: )(?:408|429|50[0234])\b",
            # Another writer won a Delta commit
            r"DELTA_CONCURRENT_\w+|io\.delta\.exceptions\.(?:Concurrent\w+|MetadataChanged|ProtocolChanged)Exception",
        ]
    )
)
_DENIED = re.compile(
    r"PERMISSION_DENIED|INSUFFICIENT_PERMISSIONS|StatusCode\.UNAUTHENTICATED|\.Access(?:Control|Denied)Exception"
    r"|\(Permission denied\)|(?:Status Code: |Operation failed: \"[^\"\n]*\", |ResponseException: )40[13]\b"
)
_DAMAGED = re.compile(
    "|".join(
        [
            # A file that the listing or the Delta log names is missing
            r"FILE_NOT_EXIST|FileNotFoundException|DELTA_\w*FILE_NOT_FOUND\w*",
            # A file's contents are wrong
            r"is not a Parquet file|corrupted file: the footer index|\.ChecksumException|TProtocolException",
            r"\.ParquetDecodingException|could not verify page integrity|FAILED_TO_UNCOMPRESS|PARSING_ERROR\(",
            r"\.ZipException|Unexpected end of input stream|not a gzip file|incorrect (?:header|data) check",
            r"PARQUET_COLUMN_DATA_TYPE_MISMATCH|SchemaColumnConvertNotSupportedException|MALFORMED_\w*RECORD",
            # A Delta log is incomplete or unreadable
            r"DELTA_(?:VERSIONS_NOT_CONTIGUOUS|TRUNCATED_TRANSACTION_LOG|STATE_RECOVER_ERROR|MISSING_PART_FILES)",
            r"\.Json(?:Parse|EOF|Mapping)Exception|\.MismatchedInputException",
        ]
    )
)
_CAUSE = re.compile(r"^Caused by: ")


def is_spark_error(error: BaseException) -> bool:
    return type(error).__module__.startswith(("pyspark", "py4j", "grpc", "delta."))


def is_transient(error: BaseException) -> bool:
    """Whether the cause is known to be a fault that passes, such as a lost executor or a throttled store."""
    return bool(_TRANSIENT.search(full_text(error)))


def is_denied(error: BaseException) -> bool:
    """Whether a catalog or a store refused access. Unity Catalog reports this with no exception class of its own."""
    return bool(_DENIED.search(full_text(error)))


def is_damage(error: BaseException) -> bool:
    """Whether the cause proves that a file is missing or corrupt. A cause that is not recognised proves nothing."""
    text = full_text(error)
    return bool(_DAMAGED.search(text)) and not _TRANSIENT.search(text) and not _DENIED.search(text)


def transient_error(error: BaseException, action: str) -> TransientError:
    """The error to raise when Spark could not do `action`, and nothing shows that the job is at fault."""
    return TransientError(
        f"Spark could not {action}: {reason(error)}. This may be a temporary failure of the cluster or its storage. "
        "Run the job again."
    )


def reason(error: BaseException) -> str:
    """The one line of the stack trace that best explains the failure."""
    text = full_text(error)
    lines = [line.strip(" :\t") for line in text.splitlines() if line.strip() and not re.match(r"\s+at ", line)]
    lines = [line for line in lines if not line.startswith("An error occurred while calling")]
    for pattern in (_TRANSIENT, _DENIED, _DAMAGED, _CAUSE):
        # The last match is the root cause; earlier ones wrap it.
        if matching := [line for line in lines if pattern.search(line)]:
            lines = matching[-1:]
            break
    line = lines[0].removeprefix("Caused by: ") if lines else "no reason given"
    return line.partition(" SQLSTATE")[0][:400].rstrip(". ")


def full_text(error: BaseException) -> str:
    """The messages and JVM stack traces of the error and its causes. pyspark's own message may omit the causes."""
    parts: list[str] = []
    cause: BaseException | None = error
    while cause is not None and len(parts) < 20:
        with suppress(Exception):  # a Py4JJavaError asks the JVM for its text, and the JVM may be gone
            parts.append(str(cause))
        # The attribute's name differs between Spark 3.5, Spark 4 and Spark Connect.
        parts += [str(getattr(cause, name, None) or "") for name in ("stackTrace", "_stackTrace", "_stacktrace")]
        cause = cause.__cause__
    return "\n\n".join(parts)
