"""A seeded log of bank transfers, with the proportions of IBM's AMLworld: text ids, regular partners and hubs."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

DAY = 86_400
START = 1_735_689_600  # 2025-01-01, in seconds since the epoch
COMMUNITY = 8  # accounts that mostly pay each other, so that rings arise
COMMUNITY_SHARE = 0.6
PARTNERS = 3  # for each account, on average
HUB_SKEW = 2.5


def make_log(rows: int, days: int, accounts: int | None = None, first_day: int = 0, seed: int = 1) -> pa.Table:
    """Columns time, src, dst and amount, sorted by time. Logs with the same `accounts` come from the same bank."""
    accounts = accounts or rows // 10
    payers, payees, ids = _bank(accounts)
    rng = np.random.default_rng([accounts, seed, first_day])
    seconds = rng.integers(first_day * DAY, (first_day + days) * DAY, rows)
    seconds.sort()
    partnership = rng.integers(len(payers), size=rows)
    return pa.table(
        {
            "time": pa.array(START + seconds, pa.timestamp("s")),
            "src": ids.take(payers[partnership]),
            "dst": ids.take(payees[partnership]),
            "amount": rng.lognormal(6, 1.5, rows).round(2),
        }
    )


def save(log: pa.Table, path: Path) -> Path:
    """As Parquet or CSV, by the path's suffix."""
    if path.suffix == ".parquet":
        pyarrow.parquet.write_table(log, path)
    else:
        pyarrow.csv.write_csv(log, path, pyarrow.csv.WriteOptions(quoting_style="none"))
    return path


def write_log(path: Path, rows: int, days: int, accounts: int | None = None, first_day: int = 0, seed: int = 1) -> Path:
    return save(make_log(rows, days, accounts, first_day, seed), Path(path))


def _bank(accounts: int) -> tuple[np.ndarray, np.ndarray, pa.Array]:
    """Who pays whom, and each account's id."""
    rng = np.random.default_rng(accounts)
    inside = round(COMMUNITY_SHARE * PARTNERS * accounts)
    outside = PARTNERS * accounts - inside

    members = rng.integers(accounts, size=inside)
    seat = members % COMMUNITY
    fellows = members - seat + (seat + rng.integers(1, COMMUNITY, inside)) % COMMUNITY

    # The busiest payers are at the start of the range, and the busiest payees in its middle.
    big_payers, big_payees = (rng.random((2, outside)) ** HUB_SKEW * accounts).astype(np.int64)
    payers = np.concatenate([members, big_payers])
    payees = np.concatenate([fellows, big_payees + accounts // 2]) % accounts
    ids = pa.array([format(0x8_0000_0000 + number, "X") for number in rng.permutation(accounts).tolist()])
    return payers, payees, ids
