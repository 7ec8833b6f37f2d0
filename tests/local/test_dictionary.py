"""Ids get numbers of their own, whatever their length and however the table grows."""

from concurrent.futures import ThreadPoolExecutor
from random import Random

import pyarrow as pa
import pytest

from timedmotif.local.storage.dictionary import Dictionary


def random_text(rng):
    return "".join(rng.choices("\0aé", k=rng.choice([0, 1, 2, 7, 8, 9, 11, 12, 40])))


def random_integer(rng):
    return rng.choice([rng.randrange(-300, 300), rng.randrange(200) << 40, -(2**63), 2**63 - 1])


@pytest.mark.parametrize(
    ("kind", "draw"), [(pa.string(), random_text), (pa.large_string(), random_text), (pa.int64(), random_integer)]
)
def test_equal_values_and_no_others_share_a_number(kind, draw):
    rng, dictionary, expected = Random(1), Dictionary(kind), {}
    with ThreadPoolExecutor(2) as pool:
        for size in (0, 1, 5, 700, 3000, 40):
            columns = [pa.array([draw(rng) for _ in range(size + 3)], kind)[3:] for _ in range(2)]
            for column, numbers in zip(columns, dictionary.encode(columns, pool), strict=True):
                assert numbers.tolist() == [expected.setdefault(each, len(expected)) for each in column.to_pylist()]
    assert dictionary.values().to_pylist() == list(expected)
