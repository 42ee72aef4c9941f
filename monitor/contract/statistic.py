"""The one record that describes a statistic."""

from dataclasses import dataclass

CALIBRATED = ("calibrated", "kde")  # the kinds of limit that the engine draws from held-out rows


@dataclass(frozen=True)
class Statistic:
    """What the engine must know of a statistic. A detector lists these in `STATISTICS`.

    Attributes:
        meaning: what it measures, in plain words, for summaries and reports.
        share: its part of the false alarms (`alpha`). Give one for all statistics that are not
            `banded`, or for none to have alpha split evenly.
        limits: the values of the setting `limits` that it knows. For any but ``calibrated`` and
            ``kde``, the detector's `settle_limits` must supply the limit.
        maximum: it is a maximum over the tags, which bears on the smallest detectable bias.
        marks_upsets: a high value marks an upset in the history. Turn this off for a statistic
            that is slow, or often high by chance.
        banded: it judges each tag by a band of its own, and is scaled so that its limit is 1 at an
            alpha of 1 %. It takes no part of alpha, and marks no upset.
        windowed: it rests on a long moving window, so its chance alarms come in long runs.
        per_batch: each stretch is a batch, and alpha is the share of good ones that ever alarm.
            Every alarm then makes an event, and no event passes from one batch to the next.
            Give it for all statistics, or for none.
        isolations: further ways to split it among the tags. Users may ask for them by name, and
            `decompose` gets that name.

    Examples:
        >>> Statistic("distance from the usual operating point", share=0.5).marks_upsets
        True
    """

    meaning: str = ""
    share: float | None = None
    limits: tuple[str, ...] = CALIBRATED
    maximum: bool = False
    marks_upsets: bool = True
    banded: bool = False
    windowed: bool = False
    per_batch: bool = False
    isolations: tuple[str, ...] = ()
