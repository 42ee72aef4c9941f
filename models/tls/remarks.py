"""What a user is told of a trained `TLS`: its relations, doubts, and what it can detect."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from ...common.arrays import Floats
from ...common.messages import Message
from ...common.wording import count, listing, percent
from ...maths.limits import chi2_limit
from .findings import TrainedTLS
from .relations import errors_and_signals, written

_MOST_PRINTED_RELATIONS = 8  # more would flood the summary; `written` returns them all


class Described(TrainedTLS, Protocol):
    """What the remarks need of the detector, beyond what its tests do."""

    equations: Sequence[str] | None
    relations_: int
    rows_: int
    covariance_: Floats
    noise_: Floats

    def written(self) -> list[str]: ...


def training_remarks(model: Described) -> Iterator[Message]:
    text = (
        f"{'Given' if model.equations else 'Learned'}: {count(model.relations_, 'relation')}, in "
        f"windows of {model.window_:,} rows."
    )
    yield Message("relations", text, relations=model.relations_)
    if max(model.relations_, len(model.mean_) / 3) <= _MOST_PRINTED_RELATIONS:
        yield from (Message("relation", each) for each in model.written())
    yield from _doubts(model)
    rows = 1 / (1 / model.window_ + 1 / model.rows_)
    strengths = np.linalg.norm(model.directions_[: len(model.tags_.used)], axis=1) * rows**0.5
    changes = (model.limits_["chi2"] ** 0.5 + 1) / np.maximum(strengths, 1e-9)
    if order := [tag for tag in np.argsort(changes).tolist() if changes[tag] < 1]:
        found = (f"{model.tags_.modelled[tag]} {percent(changes[tag])}" for tag in order)
        text = f"Smallest change of gain that is detected: {listing(found, 12)}."
        yield Message("smallest_gain_change", text)


def _doubts(model: Described) -> Iterator[Message]:
    textbook = chi2_limit(model.degrees_, model.alpha)
    misfit = model.rows_ * np.square(model.bias_ @ model.whitening_).sum()
    if model.equations and misfit > textbook:
        learned = errors_and_signals(model.covariance_, model.noise_, model.relations_)[0]
        text = (
            f"The history itself departs from the equations (χ² is {misfit:,.0f} for "
            f"{model.degrees_:.0f} degrees of freedom), or from the noise levels. That is taken "
            f"as normal. It follows {listing(written(learned, model.mean_, model.tags_))}."
        )
        yield Message("equations_misfit", text, chi2=float(misfit))
    if 5 * model.window_ > model.rows_ and model.limits_["chi2"] > 2 * textbook:
        text = (
            "The relations vary through the history, which holds few windows. So the limit of "
            "chi2 is rough, and may be too low. Use a shorter window or a longer history."
        )
        yield Message("few_windows", text)
