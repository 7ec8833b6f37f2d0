"""WHERE and RETURN mean the same on DuckDB and on Spark, whatever Spark's settings, and that is Spark's meaning."""

import math
from datetime import date, datetime, timezone
from decimal import Decimal

import duckdb
import pyarrow as pa
import pytest

from timedmotif.errors import QueryError
from timedmotif.query.parser import parse


def utc(*fields):
    return datetime(*fields, tzinfo=timezone.utc)


def decimals(text):
    return [*map(Decimal, text.split()), None]


# fmt: off
COLUMNS = {
    "n": ("bigint", pa.int64(), [7, -7, 0, 2**63 - 1, -(2**63), 1250, 3, None]),
    "k": ("int", pa.int32(), [2, 3, 0, 2**31 - 1, -1, -4, None, 1]),
    "x": ("double", pa.float64(), [2.5, -2.5, 0.0, 1.005, 1.25e10, 0.00005, math.nan, None]),
    "f": ("float", pa.float32(), [2.5, -0.1, 0.0, 3e7, 1.5, 0.25, 8.0, None]),
    "m": ("decimal(9,2)", pa.decimal128(9, 2), decimals("12.50 -0.05 0 9999999.99 2.25 -7.5 1")),
    "s": ("string", pa.string(), ["Straße 5%", " a,b,,c ", "", "it's {x} $1 \\", "ΟΔΟΣ İ", "é😀x", "ab\n", None]),
    "v": ("string", pa.string(), ["5", "007", " 5 ", "5.5", "1e2", "0x10", "9007199254740993", None]),
    "w": ("string", pa.string(), ["2024-03-10", "2024-3-1 2:30:05.25", "2024-03-31T03:15:00+02:00", "2023-02-30",
                                  "2024", "1969-12-31 23:00:00-0130", "yes", None]),
    "b": ("boolean", pa.bool_(), [True, False, None, True, False, True, True, None]),
    "d": ("date", pa.date32(), [date(2024, 1, 31), date(1969, 12, 31), date(2024, 3, 10), date(2021, 1, 3),
                                date(2000, 2, 29), date(1872, 11, 30), date(2024, 12, 30), None]),
    "t": ("timestamp", pa.timestamp("us", "UTC"), [
        utc(2024, 3, 10, 2, 30), utc(1969, 12, 31, 23, 59, 59, 500000), utc(2024, 11, 3, 5, 30),
        utc(2024, 11, 3, 6, 30), utc(2024, 1, 31, 0, 0, 0, 120), utc(1900, 1, 1, 12),
        utc(2024, 12, 31, 23, 59, 50), None]),
    "r": ("struct<a:bigint,z:array<string>>", pa.struct([("a", pa.int64()), ("z", pa.list_(pa.string()))]),
          [{"a": 1, "z": ["p", None]}, {"a": None, "z": []}, {"a": 2, "z": None}, *[{"a": 3, "z": ["q"]}] * 4, None]),
}
# fmt: on
TABLE = pa.table({"i": range(8), **{name: pa.array(values, kind) for name, (_, kind, values) in COLUMNS.items()}})

# Spark itself, without ANSI mode and in UTC, gives these just as they are written.
AS_SPARK = r"""
y.n / y.k; y.n % y.k; y.x / y.k; y.x % 2; y.x * y.m; -y.x; y.n div 2; pmod(y.k, 3); y.k & 6; y.k ^ 5; y.n | 1
y.m + 1; y.m - 0.125; y.m * 0.9; y.m / 3; y.m / y.m; y.k / 100.0; y.n / 100.0; y.m % 2; y.m div 2; 0.9 * y.n; -y.m
0.1 + 0.2 = 0.3; 1 / 3; 1.0 / 3; 1e3; 10L; abs(y.m); abs(y.x); y.m / y.k; y.m * y.m; y.m / y.n
round(y.x); round(y.x, 2); round(y.x, 4); round(y.x, -1); round(y.m, 1); round(y.m); round(y.m, -1); round(y.m, 3)
ceil(y.m); floor(y.m); floor(y.n); sqrt(y.x); ln(y.x); log(2, y.x); log10(y.k); exp(y.x); pow(y.x, 0.5); pow(y.k, -1)
sign(y.x); asin(y.x); cos(y.x); atan2(y.x, 1); cbrt(y.x); pi(); e(); isnan(y.x); degrees(y.x)
y.n = '7'; y.m > '2.3'; y.x > 1.005; y.m >= y.x; y.n < y.m; y.x = y.x; y.n <=> NULL; y.f = 2.5; y.v > 5.2
y.n IS DISTINCT FROM 7; y.b IS NOT TRUE; y.b IS NULL; NOT y.b OR y.n > 0; y.b AND NULL; y.s < 'a'; y.s = ''
y.n IN (7, 0); y.n NOT IN (7, NULL); y.v IN ('5', 'x'); y.x IN (2.5, 0); y.k NOT BETWEEN 0 AND 2; y.n IN ('7', '3')
CASE WHEN y.n > 0 THEN 'up' WHEN y.n < 0 THEN 'down' END; CASE y.k WHEN 2 THEN y.m ELSE 1 END; if(y.b, 1, 2.5)
coalesce(y.k, y.n, 0); nvl(y.s, 'none'); nvl2(y.k, 1, 0); nullif(y.k, 2); greatest(y.k, y.n); least(y.x, 1, NULL)
coalesce(y.k, 'none'); greatest(y.d, DATE '2022-01-01')
y.s LIKE '%5\%'; y.s LIKE '__x'; y.s NOT LIKE 'straße%'; y.s ILIKE 'STRAßE%'; y.s LIKE '%!%' ESCAPE '!'; y.n LIKE '7%'
y.s RLIKE '^[a-z]+$'; y.s RLIKE '(?i)STRA.'; y.s RLIKE '\\d{1,2}'; regexp_extract(y.s, '([a-z]+)(x)?', 2)
regexp_extract(y.v, '[1-9]+', 0); regexp_replace(y.s, '([a-c])', '<$1>'); split(y.s, ','); get(split(y.s, ','), 1)
upper(y.s); lower(y.s); length(y.s); octet_length(y.s); trim(y.s); ltrim(y.s); trim(BOTH ' c' FROM y.s); reverse(y.s)
trim(LEADING '0' FROM y.v); btrim(y.v, '0'); substring(y.s, 2, 3); substring(y.s, 0, 2); substr(y.s, -3); md5(y.s)
substring(y.s, -12, 5); substring(y.s FROM y.k FOR 2); substr(y.s, 2, y.k); left(y.s, y.k); right(y.s, 2)
right(y.s, -1); position('a', y.s); trim('0', y.v); substring(y.s, 2); y.n % -1; y.m % y.m; rtrim(y.s)
lpad(y.v, 4, '0'); rpad(y.s, 4); lpad(y.v, 3, ''); repeat(y.v, 2); replace(y.s, ',', ''); replace(y.s, '', 'x')
translate(y.s, 'ab', 'x'); instr(y.s, 'x'); locate('a', y.s); position('a' IN y.s); contains(y.s, '{x} $1 \\')
startswith(y.s, ' '); endswith(y.s, ''); split_part(y.s, ',', 2); split_part(y.s, ',', -1); ascii(y.s); sha1(y.s)
concat(y.s, y.n); y.v || '-' || y.k; concat_ws('/', y.s, y.k); 'a' 'b'; "tab\there"; r'\d'; '#' || '--'
CAST(y.x AS STRING); CAST(y.f AS STRING); CAST(y.m AS STRING); CAST(0.05 AS STRING); CAST(y.b AS STRING); string(y.d)
CAST(y.t AS STRING); CAST(y.m AS INT); CAST(y.v AS DOUBLE); CAST(y.v AS DECIMAL(5, 1)); CAST(y.b AS INT); double(y.m)
TRY_CAST(y.v AS BIGINT); TRY_CAST(y.x AS INT); TRY_CAST(y.n AS INT); CAST(y.x AS DECIMAL(9, 2)); CAST(y.k AS BOOLEAN)
CAST(y.w AS BOOLEAN); CAST(y.w AS DATE); CAST(y.w AS TIMESTAMP); CAST(y.t AS DATE); CAST(y.d AS TIMESTAMP)
CAST(y.t AS BIGINT); CAST(y.t AS DOUBLE); CAST(y.k AS TIMESTAMP); to_date(y.w); CAST(NULL AS INT)
year(y.t); month(y.d); day(y.t); quarter(y.d); dayofweek(y.d); weekday(y.t); dayofyear(y.d); weekofyear(y.d)
hour(y.t); minute(y.t); second(y.t); extract(YEAR FROM y.t); extract(second FROM y.t); date_part('dow', y.d); hour(y.w)
y.t > '2024-03-10 02:00'; y.t >= DATE '2024-03-10'; y.d = '2024-03-10'; y.t < TIMESTAMP '2024-11-03 01:00:00-05:00'
y.t + INTERVAL 1 DAY; y.t - INTERVAL 2 HOURS 30 MINUTES; y.d + INTERVAL '1' DAY; y.d + INTERVAL 1 MONTH; y.d + 1
y.t - INTERVAL 1 YEAR; y.t + INTERVAL '90 seconds' * 2; y.t - CAST(y.d AS TIMESTAMP) < INTERVAL 3 HOURS
date_add(y.d, 30); date_sub(y.t, 1); datediff(y.t, y.d); add_months(y.d, -13); last_day(y.d); trunc(y.d, 'MM')
date_trunc('hour', y.t); date_trunc('WEEK', y.t); unix_timestamp(y.d); unix_millis(y.t); unix_micros(y.t)
timestamp_seconds(y.k); timestamp_millis(y.k); from_unixtime(y.k); timestampdiff(HOUR, y.d, y.t)
make_date(2023, 2, y.k); y.d - y.d < INTERVAL 1 DAY; y.w > y.d; sinh(y.k); radians(y.x); log2(y.x); atan(y.x)
timestampadd(MINUTE, 5, y.t); date_format(y.t, "EEE d MMM yyyy'T'HH:mm:ss.SSS"); from_unixtime(y.k, 'yyyy-MM')
from_utc_timestamp(timestamp_seconds(y.k), 'Asia/Kolkata'); y.r.a; y.r.z; array_size(y.r.z); array_contains(y.r.z, 'q')
try_element_at(y.r.z, -1); y.r.z[0]; array(y.k, y.n); array_contains(array(y.d), TIMESTAMP '2024-03-10 00:00:00Z')
from_utc_timestamp(y.t, '+02:00'); from_utc_timestamp(y.t, '-0530'); from_utc_timestamp(y.t, 'UTC+2')
isnan(pow(1, y.x)); atan2(-y.x, -1); string(sign(-y.x))
"""
# Here Spark's answer depends on its settings, its version or an integer's width. These are the first rows' answers.
SETTLED = {
    "y.n + 1": [8, -6, 1, None],
    "y.k * 2": [4, 6, 0, 2**32 - 2],
    "-y.n": [-7, 7, 0, 1 - 2**63, None],
    "abs(y.n)": [7, 7, 0, 2**63 - 1, None],
    "y.n div y.k": [3, -2, None, 2**32 + 2, None],
    "round(y.n, -2)": [0, 0, 0, 2**63 - 8, 8 - 2**63, 1300],
    "ceil(y.x)": [3, -2, 0, 2, 12500000000, 1, None],
    "y.v = 5": [True, False, True, False, False, None],
    "y.v > 5": [False, True, False, True, True, None],
    "y.v = 9007199254740992": [False, False, False, False, False, None, False],
    "y.v IN (7, 100)": [False, True, False, False, True, None],
    "y.v + 1": [6.0, 8.0, 6.0, 6.5, 101.0, None],
    "y.f * 2": [5.0],
    "y.s ILIKE '_😀X%'": [False, False, False, False, False, True, False, None],
    "y.k::string": ["2", "3"],
    "CAST(y.v AS INT)": [5, 7, 5, None, None, None, None],
    "CAST(y.t - y.d AS BIGINT)": [39 * 86400 + 9000],
    "y.t - y.d": [39 * 86400 + 9000, 86399.5],
    "array(y.d - y.t, NULL)": [[-39 * 86400 - 9000, None], [-86399.5, None]],
    "array_contains(if(y.b, array(y.t - y.d), NULL), INTERVAL 938.5 HOURS)": [True, None],
    "array_contains(array(y.w), DATE '2024-03-01')": [False, True, False, None],
    "element_at(y.r.z, -2147483648)": [None, None],
    "CAST(y.x * 1e300 AS FLOAT)": [None, None, 0.0],
    "size(y.r.z)": [2, 0, None],
    "NULL": [None],
}
SPARK_ONLY = ["bround(y.x)", "initcap(y.s)", "levenshtein(y.s, 'ab')", "y.s RLIKE '(?<=a)b'", "sha2(y.s, 256)"]
WRITTEN = [each.strip() for line in AS_SPARK.strip().splitlines() for each in line.split("; ")]


def sql(text, dialect):
    (output,) = parse(f"MATCH (a)-[y]->(b) RETURN {text} AS out").outputs
    columns = output.expression.columns
    return output.expression.sql(dialect, {c: c.name for c in columns}, {c: COLUMNS[c.name][0] for c in columns})


def plain(column):
    """A column's type and values, with doubles cut to the digits on which maths libraries agree."""
    kind = column.type
    column = column.cast(pa.int64()) if pa.types.is_timestamp(kind) else column
    values = [f"{value + 0.0:.14g}" if isinstance(value, float) else value for value in column.to_pylist()]
    return "timestamp" if pa.types.is_timestamp(kind) else "list" if pa.types.is_list(kind) else str(kind), values


@pytest.fixture(scope="module")
def local():
    with duckdb.connect() as connection:
        connection.execute("SET TimeZone = 'UTC'")
        connection.register("y", TABLE)
        yield lambda text: connection.sql(f"SELECT {sql(text, 'duckdb')} FROM y ORDER BY i").to_arrow_table()[0]


def on_spark(spark, expressions, **settings):
    settings = {
        "spark.sql.ansi.enabled": settings["ansi"],
        "spark.sql.session.timeZone": settings["zone"],
        "spark.sql.codegen.wholeStage": "false",
        "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    }
    before = {key: spark.conf.get(key) for key in settings}
    try:
        for key, value in settings.items():
            spark.conf.set(key, value)
        schema = ", ".join(f"{name} {kind}" for name, (kind, _, _) in COLUMNS.items())
        frame = spark.createDataFrame(TABLE.to_pylist(), f"i bigint, {schema}").alias("y")
        result = frame.selectExpr(*(f"{each} AS c{i}" for i, each in enumerate(expressions)))
        table = result.toArrow() if hasattr(result, "toArrow") else pa.Table.from_batches(result._collect_as_arrow())
        return [plain(column) for column in table.columns]
    finally:
        for key, value in before.items():
            spark.conf.set(key, value)


def test_both_engines_give_what_spark_means(spark, local):
    portable = [*WRITTEN, *SETTLED]
    ours = [sql(text, "spark") for text in (*portable, *SPARK_ONLY)]
    strict = on_spark(spark, ours, ansi="true", zone="America/New_York")
    lax = on_spark(spark, [*ours, *WRITTEN, *SPARK_ONLY], ansi="false", zone="UTC")
    answers = {
        "ANSI, New York": dict(zip((*portable, *SPARK_ONLY), strict, strict=True)),
        "as written": dict(zip((*WRITTEN, *SPARK_ONLY), lax[len(ours) :], strict=True)),
        "DuckDB": {text: plain(local(text)) for text in portable},
    }
    expected = dict(zip((*portable, *SPARK_ONLY), lax, strict=False))
    differences = [
        f"{text}\n  Spark: {expected[text]}\n  {way}: {answer}"
        for way, results in answers.items()
        for text, answer in results.items()
        if answer[1] != expected[text][1]
        or (answer[0] != expected[text][0] and (way, answer[0]) != ("as written", "int32"))
    ]
    assert not differences, "\n".join(differences)


@pytest.mark.parametrize("text", SETTLED)
def test_what_spark_leaves_to_its_settings_is_settled(local, text):
    assert local(text).to_pylist()[: len(SETTLED[text])] == SETTLED[text]


@pytest.mark.parametrize("text", SPARK_ONLY)
def test_the_local_engine_refuses_what_it_cannot_match(text):
    with pytest.raises(QueryError, match="--engine spark"):
        sql(text, "duckdb")


@pytest.mark.parametrize(
    "text", ["hour(y.t + INTERVAL 1 DAY) > 1", "y.t - y.d < INTERVAL 1 HOUR", "y.b", "y.r.z[0] = 'x'"]
)
def test_a_column_of_unknown_type_fits_anywhere(text):
    (condition,) = parse(f"MATCH ()-[y]->() WHERE {text}").conditions
    written = condition.sql("duckdb", dict.fromkeys(condition.columns, "x"), dict.fromkeys(condition.columns, "void"))
    assert duckdb.sql(f"SELECT {written}").fetchall() == [(None,)]
