"""The study of drivers, from a table to its result."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...common.errors import PlantwatchError
from ...common.messages import Message, option
from ...common.settings import refusal, require_whole
from ...common.threads import suited_threads
from ...common.wording import count
from ...maths.sampling import evenly
from ...tables import conditions
from ...tables.conditions import Conditions
from ...tables.inputs import Data, as_table
from ...tables.period import in_period, parse_period
from ...tables.table import Table
from ..ordering import in_order, on_even_steps
from ..stops import stop_condition
from ..tag_choice import chosen_tags
from .results import Drivers

# The rows in which a stop is sought: as many as `explore` takes, so that both find the same one.
_STOP_SAMPLE_ROWS = 20_000


def find_drivers(
    data: Data,
    target: str,
    *,
    tags: Sequence[str] | None = None,
    ignore: Sequence[str] = (),
    max_lag: int | None = None,
    exclude: Sequence[str] | str = (),
    mute: Conditions | None = None,
    progress: Callable[[float], None] = lambda share: None,
    maintenance: str | None = None,
    least_drop: float | None = None,
    spec: tuple[float, float] | None = None,
) -> Drivers:
    """Find the tags that predict a quality value, with their delays and curves.

    Args:
        data: the history, as a table, a frame or an array.
        target: the tag to predict. It may be a sparse, held or interpolated lab value.
        tags: the candidates; by default, all but the target. Columns of text are among them.
        ignore: tags to leave out.
        max_lag: the longest delay to try, in rows: by default 48, or a tenth of a short table.
        exclude: periods to leave out, as ``"START..END"``.
        mute: conditions under which the plant is stopped. By default, stops are found in the data.
        progress: called with the share of the work that is done.
        maintenance: a tag whose sudden drops mark maintenance. The rows since, its restoration and
            its residuals become candidates, and the target is broken down by them.
        least_drop: the smallest drop of that tag that counts, in its unit.
        spec: the lowest and the highest good value of the target, for that breakdown. By default,
            its 5 % and 95 % quantiles.

    Returns:
        The drivers, strongest first. They are associations, and need not be causes.

    Examples:
        >>> feed, steam, noise = np.random.default_rng(0).normal(size=(3, 300))
        >>> quality = 2 * np.roll(steam, 3) + 0.3 * noise
        >>> table = Table(np.column_stack([feed, steam, quality]), ("feed", "steam", "quality"))
        >>> [(each.tag, each.lag, each.shape) for each in find_drivers(table, "quality", max_lag=5)]
        [('steam', 3, 'rises')]

    References:
        Liu 2021, for the study; Cochrane and Orcutt 1949, for the autocorrelated residuals.
    """
    from sklearn.exceptions import ConvergenceWarning

    from .categories import with_categories
    from .effects import describe
    from .maintenance import study_maintenance, with_maintenance_tags
    from .regression import Subset
    from .samples import Samples
    from .search import Search
    from .terms import Terms
    from .validation import validate

    table = in_order(as_table(data))
    table.positions([target := str(target)])
    if max_lag is not None:
        require_whole("max_lag", max_lag, 0, 10_000)
    table, levels, unfit = with_categories(table, target)
    candidates = [tag for tag in chosen_tags(table, tags, ignore) if tag != target]
    unfit = {} if tags else {name: why for name, why in unfit.items() if name not in ignore}
    if maintenance is None and (least_drop is not None or spec is not None):
        raise PlantwatchError(
            f"{option('least_drop')} and {option('spec')} are for {option('maintenance')}. Name "
            "its tag too."
        )
    if maintenance == target:
        raise PlantwatchError("The target cannot mark maintenance itself. Name a worn part's tag.")
    if spec is not None and not spec[0] < spec[1]:
        raise refusal("spec", spec, "Give its low end first.")
    measured = [target, *(tag for tag in candidates if tag not in levels)]
    table, notes = _prepare_table(table, measured, exclude, mute)
    if maintenance is not None:
        table, derived = with_maintenance_tags(table, maintenance, least_drop)
        # Its restoration and its residual add up to the tag, and so take its place.
        candidates = [*(tag for tag in candidates if tag != maintenance), *derived]
    samples = Samples(table, target, candidates, max_lag, levels)
    centre, width = samples.target.mean(), np.ptp(samples.target)
    scale = width * np.std((samples.target - centre) / width)
    scaled = (samples.target - centre) / scale
    with suited_threads(len(samples), len(samples.tags)), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # of the last digits, among twin tags
        terms, drivers = Terms(samples), []
        checked = validate(terms, scaled, progress)
        if checked.gain > 0:
            search = Search(
                terms, scaled, Subset(np.arange(len(samples)), samples.restarts, checked.stride)
            )
            if search.chosen:
                drivers = describe(terms, search, scaled, scale, checked)
    progress(1.0)
    return Drivers(
        table=table,
        target=target,
        drivers=drivers,
        rows=samples.rows,
        predictions={name: centre + scale * each for name, each in checked.predictions.items()},
        candidates=tuple(samples.tags),
        max_lag=samples.max_lag,
        left_out=samples.left_out | unfit,
        notes=[*notes, *samples.notes],
        maintenance=None
        if maintenance is None
        else study_maintenance(table, maintenance, target, samples.rows, spec),
    )


def _prepare_table(
    table: Table, tags: list[str], exclude: Sequence[str] | str, mute: Conditions | None
) -> tuple[Table, list[Message]]:
    """Return the table on an even step, empty where it is left out, and what was done to it."""
    notes, out = [], np.zeros(len(table), dtype=bool)
    for period in conditions.as_list(exclude):
        out |= in_period(table, *parse_period(period))
    if out.any():
        text = f"Left out {count(out.sum(), 'row')} in excluded periods."
        notes.append(Message("rows_excluded", text))
    if mute is None:
        rows = np.flatnonzero(~out)
        mute = (
            stop_condition(table.take(rows[evenly(len(rows), _STOP_SAMPLE_ROWS)]).select(tags))
            or ()
        )
    if (stopped := conditions.holds(mute, table) & ~out).any():
        when = " or ".join(conditions.as_list(mute))
        text = f"Left out {count(stopped.sum(), 'row')} taken for stops ({when})."
        notes.append(Message("rows_muted", text))
    if (out := out | stopped).any():
        table = replace(table, values=np.where(out[:, None], np.nan, table.values))
    table, added, joined = on_even_steps(table)
    if added or joined:
        done = [f"put in {count(added, 'empty row')}"] * bool(added)
        done += [f"joined {count(joined, 'row')} at a repeated time"] * bool(joined)
        text = f"To count delays in even steps, {' and '.join(done)}."
        notes.append(Message("steps_evened", text))
    return table, notes
