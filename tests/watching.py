"""A small plant for the tests of live rows and of fleets."""

import io

import numpy as np

import plantwatch as pw
from plantwatch.tables.write import table_writer


def plant(seed=0, rows=900):
    random = np.random.default_rng(seed)
    values = random.normal(size=(rows, 1)) * [1, 2, -1, 1] + 0.2 * random.normal(size=(rows, 4))
    times = np.datetime64("2025-01-01") + np.arange(rows) * np.timedelta64(1, "m")
    return pw.Table(values.round(4), tuple("ABCD"), times)


def lines_of(table):
    table_writer(table, "-")(text := io.BytesIO())
    return text.getvalue().splitlines()


FAULTY = plant()[600:]
FAULTY.values[100:140, 1] += 2
FAULTY.values[200:240, 3] = FAULTY.values[200, 3]
FAULTY.values[[20, 120], 2] = np.nan
