"""Runs of rows, against a loop."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from plantwatch.common.runs import runs


@given(st.lists(st.booleans(), max_size=30), st.integers(0, 3))
def test_runs_equal_a_loop(flags, bridge):
    slow = []
    for row in np.flatnonzero(flags):
        if slow and row - slow[-1][1] <= bridge:
            slow[-1] = (slow[-1][0], row + 1)
        else:
            slow.append((row, row + 1))
    assert runs(np.array(flags, dtype=bool), bridge) == slow
