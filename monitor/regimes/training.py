"""Training and updating a `Regimes`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..common.arrays import Floats
from ..common.errors import PlantwatchError, quietly
from ..common.wording import count, listing, quantity
from ..contract.regime_labels import LONG_AGO, STATE, UNKNOWN
from ..contract.tags import enough_to_judge
from ..detector import Detector
from ..maths.gaussian import Gaussian, pooled
from ..scoring.batch import Batch
from ..tables.labels import column_labels, require_column
from ..training.trainer import Progress, Trainer
from .geometry import astray, bearing, law_of
from .model_set import ModelSet
from .sorting import AUTO, LEAST_ROWS, clustered, sort_rows, train_each

_TELLING_TAGS = 3


def build(whole: ModelSet, trainer: Trainer, drop_upsets: bool, progress: Progress) -> None:
    """Train the untrained `whole`."""
    if whole.by != AUTO:
        require_column(trainer.source, whole.by)
    history = trainer.history(whole)
    rows, usable = history.readings.copy(), trainer.rows.copy()
    rows[usable] = history.filled(rows[usable])
    settle = None if whole.settle == AUTO else int(whole.settle)
    sorting = sort_rows(trainer.source, history, rows, whole.by, settle)
    parts = {n: (sorting.labels == k) & ~sorting.moving for k, n in enumerate(sorting.names)}
    parts = {name: own for name, own in parts.items() if own.any()}
    models, failures = train_each(whole.blank(), trainer.table, parts, drop_upsets, progress)
    if not models:
        reasons = next(iter(failures.values()), "") or f"{whole.by} is empty."
        raise PlantwatchError(f"No regime could be learned. {reasons}")

    whole.named_, whole.columns_, whole.settle_ = sorting.named, sorting.columns, sorting.settle
    whole.models_ = models
    whole.laws_ = [law_of(rows[parts[name]][:, sorting.columns]) for name in models]
    whole.whole_laws_ = [law_of(rows[parts[name]]) for name in models]
    moving = rows[sorting.moving][:, sorting.columns]
    seen = astray(whole.laws_, moving, bearing(whole.laws_, moving))
    seen, tags = seen[np.isfinite(seen)], len(sorting.columns)
    whole.corridor_ = max(3 * tags + 25.0, 1.5 * np.quantile(seen, 0.99) if len(seen) else 0)
    trainer.leave_out(sorting.moving, "between regimes")
    trainer.leave_out(
        ~np.any([parts[name] for name in models], axis=0), "in no regime with a model"
    )
    for name, model in models.items():
        for upset in model.training_.upsets if model.training_.upsets_dropped else ():
            trainer.leave_out(trainer.rows_in(upset.start, upset.end) & parts[name], "in upsets")
    assemble(whole)
    record = trainer.record(whole, history, 0.0, {}, [], False)
    columns = {k: why for k, why in record.columns_left_out.items() if k != whole.by}
    lost = [
        f"Regime {name} has no model, and will be unknown. {why}" for name, why in failures.items()
    ]
    whole.training_ = replace(record, columns_left_out=columns, warnings=[*record.warnings, *lost])
    summarise(whole, list(models))


def teach(whole: ModelSet, batch: Batch, progress: Progress) -> None:
    """Update each regime's model with its own rows, and add the regimes that are new."""
    assert batch.regime_labels is not None
    scaled = whole.tags_.scaled(batch.values)
    usable = enough_to_judge(np.isnan(scaled))
    rows = whole.reference_.fill(scaled, np.isnan(scaled))
    table = replace(batch.table, values=batch.values, tags=tuple(whole.tags_.names))
    doubts, taught = [], []
    for number, (name, model) in enumerate(list(whole.models_.items())):
        own = usable & (batch.regime_labels.names == name)
        if own.sum() >= LEAST_ROWS:
            with quietly():
                whole.models_[name] = model.update(table.take(own))
            whole.laws_[number] = pooled(whole.laws_[number], law_of(rows[own][:, whole.columns_]))
            whole.whole_laws_[number] = pooled(whole.whole_laws_[number], law_of(rows[own]))
            taught.append(name)
        elif own.any():
            doubts.append(f"Regime {name} was not updated: {count(own.sum(), 'row')} are too few.")
        progress((number + 1) / (len(whole.models_) + 1))

    new = usable & (batch.regime_labels.names == UNKNOWN)
    names: list[str] = []
    labels = np.full(len(rows), -1)
    if whole.named_:
        names, labels = column_labels(whole.named_table(batch.table), whole.by) or (names, labels)
    elif new.sum() >= LEAST_ROWS:
        labels[new] = clustered(rows[new][:, whole.columns_])
        first = max(map(int, whole.models_)) + 1
        names = [str(first + number) for number in range(labels.max() + 1)]
    parts = {name: new & (labels == k) for k, name in enumerate(names) if new[labels == k].any()}
    models, failures = train_each(whole.blank(), table, parts, False, lambda share: None)
    doubts += [f"The new regime {name} was not learned. {why}" for name, why in failures.items()]
    if new.any() and not parts:
        doubts.append(f"{count(new.sum(), 'row')} in no known regime are too few to be learned.")
    whole.models_ |= models
    whole.laws_ += [law_of(rows[parts[name]][:, whole.columns_]) for name in models]
    whole.whole_laws_ += [law_of(rows[parts[name]]) for name in models]
    assemble(whole)
    whole.training_ = replace(whole.training_, warnings=doubts)
    summarise(whole, [*taught, *models])


def assemble(whole: ModelSet) -> None:
    """Give the whole what the engine expects of any detector, from its regimes' models."""
    models, tags = list(whole.models_.values()), whole.tags_
    names = list(dict.fromkeys(name for model in models for name in model.limits_))
    whole.limits_ = dict.fromkeys(names, 1.0)
    whole.warning_limits_ = {
        name: float(
            np.mean(
                [m.warning_limits_[name] / m.limits_[name] for m in models if name in m.limits_]
            )
        )
        for name in names
    }
    if any(
        tag in model.tags_.constants for model in models for tag in set(tags.modelled) - {whole.by}
    ):
        whole.limits_[STATE] = whole.warning_limits_[STATE] = 1.0
    size = len(tags.used)
    squares, precision, counts = np.zeros(size), np.zeros((size, size)), np.zeros(size)
    for model in models:
        ours, theirs = whole.shared(model)
        factor = model.tags_.scale[theirs] / tags.scale[ours]
        squares[ours] += (model.isolation_.spread[theirs] * factor) ** 2
        counts[ours] += 1
        own = model.reference_.precision[np.ix_(theirs, theirs)]
        precision[np.ix_(ours, ours)] += own / np.outer(factor, factor) / len(models)
    whole.reference_ = Gaussian(np.zeros(size), precision + np.eye(size))
    spread = np.sqrt(np.where(counts, squares / np.maximum(counts, 1), 1))
    whole.isolation_ = replace(models[0].isolation_, spread=spread)
    # A set point that stands still within a regime has not frozen, however long that lasts.
    holds = np.where(counts < len(models), LONG_AGO, tags.longest_hold)
    whole.tags_ = replace(tags, longest_hold=holds)
    whole.indicators_ = {
        name: values.dtype.kind == "O" for model in models for name, values in _indicators(model)
    }


def summarise(whole: ModelSet, trained: list[str]) -> None:
    """Complete the record from the regimes' own, with the warnings of those just `trained`."""
    records = {name: model.training_ for name, model in whole.models_.items()}
    rows = np.array([record.rows for record in records.values()])
    upsets = [upset for record in records.values() for upset in record.upsets]
    own = (f"Regime {name}: {doubt}" for name in trained for doubt in records[name].warnings)
    whole.training_ = replace(
        whole.training_,
        rows=int(rows.sum()),
        held_out_rate=float(np.average([r.held_out_rate for r in records.values()], weights=rows)),
        upsets=sorted(upsets, key=lambda upset: upset.start),
        upsets_dropped=any(record.upsets_dropped for record in records.values()),
        notes=_notes(whole),
        warnings=[*whole.training_.warnings, *own],
    )


def _notes(whole: ModelSet) -> list[str]:
    by = "the tags' levels" if whole.by == AUTO else whole.by
    notes = [f"{count(len(whole.models_), 'regime')}, told by {by}, each with a model of its own."]
    if whole.settle_:
        notes.append(
            f"A change of regime may take {count(whole.settle_, 'row')}, which are not scored."
        )
    tags, means = whole.tags_, np.array([law.mean for law in whole.laws_])
    contrast = means.var(axis=0) / np.mean([law.variances for law in whole.laws_], axis=0)
    telling = np.argsort(-contrast, kind="stable")[:_TELLING_TAGS]
    for (name, model), mean in zip(whole.models_.items(), means, strict=True):
        levels = (
            f"{tag} {quantity(level, tags.units.get(tag, ''))}"
            for column, place in zip(telling, whole.columns_[telling], strict=True)
            for tag, level in [
                (tags.modelled[place], tags.centre[place] + mean[column] * tags.scale[place])
            ]
        )
        idle = [tag for tag in tags.modelled if tag not in (*model.tags_.modelled, whole.by)]
        still = [f"Constant or empty here: {listing(idle)}."] if idle else []
        heading = f"Regime {name}: {count(model.training_.rows, 'row')}, around {listing(levels)}."
        notes.append(" ".join([heading, *still, *model.training_.notes]))
    return notes


def _indicators(model: Detector) -> list[tuple[str, Floats]]:
    return list(model.score(model.tags_.mean_row(), mute=()).indicators.items())
