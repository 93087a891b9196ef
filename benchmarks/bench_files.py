"""Reading member files.

A million made-up members with id, age, balance, sex and retirement age. `read_members` checks every cell
and every id for repeats, and the pandas readers check nothing. Memory is the peak of a whole process,
imports included. Reading takes one thread, whatever the setting.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import hedgerow as hr
from benchmarks.harness import Race, Reading, in_turn, measure, peak_megabytes
from benchmarks.twins import members_file

MEMBERS = 1_000_000


def made_up_members(count):
    random = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "id": [f"M{number:07}" for number in range(count)],
            "age": random.uniform(20, 65, count).round(2),
            "balance": random.lognormal(11, 1, count).round(2),
            "sex": random.choice(["F", "M"], count),
            "retirement_age": random.choice([60, 62, 65, 67], count),
        }
    )


def write_ten_times(path, larger):
    header, _, rows = path.read_bytes().partition(b"\n")
    with larger.open("wb") as file:
        file.write(header + b"\n")
        for letter in b"ABCDEFGHIJ":
            file.write((b"\n" + rows).replace(b"\nM", b"\n%c" % letter)[1:])


def run():
    members = made_up_members(MEMBERS)
    with tempfile.TemporaryDirectory() as name:
        clean, born, styled, parquet, larger = (Path(name, file) for file in "abcde")
        members.to_csv(clean, index=False)
        ours, plain = (measure(partial(read, clean)) for read in (hr.read_members, members_file.read_members))
        yield Race("A million members from CSV", ours.seconds, "pure Python", plain.seconds)
        for rival, read, target in [
            ("pandas.read_csv", lambda: pd.read_csv(clean), 1),
            ("pandas.read_csv, pyarrow engine", lambda: pd.read_csv(clean, engine="pyarrow"), None),
        ]:
            ours, theirs = in_turn(partial(hr.read_members, clean), read)
            yield Race("A million members from CSV", ours.seconds, rival, theirs.seconds, target=target)
        peak = peak_megabytes(f"import hedgerow as hr; hr.read_members({str(clean)!r})")
        yield Reading("Memory for a million members", peak, "MB", limit=250)

        births = np.datetime64("2009-02-27") - (365.25 * members["age"].to_numpy()).astype(int)
        members.drop(columns="age").assign(birth_date=births.astype(str)).to_csv(born, index=False)
        members.assign(balance=members["balance"].map("{:,.2f}".format)).to_csv(styled, index=False)
        members.to_parquet(parquet)
        for case, path, rival, read in [
            ("with birth dates", born, "pandas.read_csv", lambda: pd.read_csv(born, parse_dates=[4])),
            ("with grouped thousands", styled, "pandas.read_csv", lambda: pd.read_csv(styled, thousands=",")),
            ("from Parquet", parquet, "pandas.read_parquet", lambda: pd.read_parquet(parquet)),
        ]:
            ours, theirs = in_turn(partial(hr.read_members, path, "2009-02-27"), read)
            yield Race(f"A million members {case}", ours.seconds, rival, theirs.seconds)

        write_ten_times(clean, larger)
        one, ten = in_turn(
            partial(hr.read_members, clean), lambda: sum(map(len, hr.read_member_partitions(larger)))
        )
        yield Reading("Time for ten million in partitions", ten.seconds / one.seconds, "× a million's", 11)
        code = f"import hedgerow as hr; sum(map(len, hr.read_member_partitions({str(larger)!r})))"
        yield Reading("Memory for ten million in partitions", peak_megabytes(code), "MB", limit=2000)
