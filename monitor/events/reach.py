"""How many rows the tracker looks back over. These bound its memory, and its work for each row."""

from ..contract.method import Method
from ..diagnosis.traces import MOST_CONTEXT_ROWS

# What is learned late, as that a tag has frozen, is applied to at most so many earlier rows. It is
# as many as an event's chart shows before it, so no further rows need be kept.
LOOK_BACK_ROWS = MOST_CONTEXT_ROWS
# A long event is explained in parts of so many rows, once it has gone on for half as many again.
# So its last part is never too short to judge. Shorter parts would hide the slope of a slow drift.
PART_ROWS = 4000
# Rows that are scored again before those that are wanted, beyond ten times the detector's settling
# rows. A band's slow average has then forgotten its cold start.
_RUN_IN_ROWS = 200


def run_in_rows(detector: Method) -> int:
    """Return after how many rows a detector no longer shows where it was started."""
    return _RUN_IN_ROWS + 10 * detector.settling_rows


def lead_rows(detector: Method) -> int:
    """Return how many rows before an event its diagnosis may rest on."""
    return LOOK_BACK_ROWS + run_in_rows(detector)
