"""Which tags are inputs, and which outputs."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...common.arrays import Floats, Ints
from ...common.errors import PlantwatchError
from ...common.messages import setting
from ...contract.tags import Tags
from ...tables.conditions import as_list

if TYPE_CHECKING:
    from sklearn.cross_decomposition import PLSRegression

Names = Sequence[str] | None

_LEAST_IMPORTANCE = 0.8  # the usual bound for a variable's importance in projection (VIP)
# A less important input is taken if it brings the held-out error under this share. A smaller gain
# may be chance, and each input dilutes the distances.
_MOST_ERROR_SHARE = 0.95
_MOST_COMPONENTS = 10  # of PLS, which only ranks the tags; later components weigh little in that


def roles(inputs_named: Names, outputs_named: Names, tags: Tags, rows: Floats) -> tuple[Ints, Ints]:
    """Return the modelled tags that are inputs, and those that are outputs."""
    everything = np.arange(rows.shape[1])
    names = [] if inputs_named is None else as_list(inputs_named)
    wanted = [] if outputs_named is None else as_list(outputs_named)
    if asks_for_pls(wanted, tags):  # `eliminate` chooses among all the others
        wanted = []
    by_pls = asks_for_pls(names, tags)
    if not names and not outputs_named:
        return everything, everything
    if not names or (by_pls and not wanted):
        raise PlantwatchError(
            "Name both the inputs and the outputs. Or name one, and give "
            f"{setting('inputs', 'pls')} or {setting('outputs', 'pls')}."
        )
    # A tag that is constant or empty here, as a set point is within a regime, has no part.
    given, idle = bool(wanted), tags.left_out
    names, wanted = ([name for name in each if name not in idle] for each in (names, wanted))
    outputs = np.unique(tags.positions(wanted, setting("outputs"))).astype(np.int64)
    others = np.setdiff1d(everything, outputs)
    inputs = others if by_pls else np.unique(tags.positions(names, setting("inputs")))
    outputs = outputs if given else np.setdiff1d(everything, inputs)
    if not len(outputs) or not len(inputs) or np.isin(outputs, inputs).any():
        raise PlantwatchError(
            "There must be an input and an output that vary, and no tag can be both. To estimate "
            "every tag from all of them, name neither."
        )
    return (inputs[inputs_by_pls(rows[:, inputs], rows[:, outputs])] if by_pls else inputs), outputs


def asks_for_pls(names: Names, tags: Tags) -> bool:
    """Return whether a setting is the word ``pls``, and no tag of that name."""
    return names is not None and as_list(names) == ["pls"] and "pls" not in tags.names


def pls_loadings(inputs: Floats, outputs: Floats) -> Floats:
    """Return the inputs' and then the outputs' correlations with each component of a PLS.

    An output's distance from the origin is then the square root of the share that the inputs
    explain. SBM follows curves, so the regression also gets the inputs' squares.
    """
    squares = (inputs - inputs.mean(axis=0)) ** 2
    squares = (squares - squares.mean(axis=0)) / np.maximum(squares.std(axis=0), 1e-12)
    scores = _regression(np.hstack([inputs, squares]), outputs).x_scores_
    tags = np.hstack([inputs, outputs])
    tags = tags - tags.mean(axis=0)
    sizes = np.outer(np.linalg.norm(tags, axis=0), np.linalg.norm(scores, axis=0))
    return np.asarray(tags.T @ scores / np.maximum(sizes, 1e-12), float)


def _regression(inputs: Floats, outputs: Floats) -> PLSRegression:
    from sklearn.cross_decomposition import PLSRegression

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of outputs that are explained in full
        components = min(np.linalg.matrix_rank(inputs), _MOST_COMPONENTS, len(inputs) // 4)
        return PLSRegression(max(1, components), scale=False).fit(inputs, outputs)


def inputs_by_pls(candidates: Floats, outputs: Floats) -> Ints:
    """Return the candidates that matter in a PLS regression of the outputs on them all.

    Those with a high importance in projection are taken first. Each of the others is then taken if
    it lowers the error on the last quarter of the rows, which is held out.
    """
    pls = _regression(candidates, outputs)
    explained = np.square(pls.x_scores_).sum(axis=0) * np.square(pls.y_loadings_).sum(axis=0)
    importance = np.sqrt(
        len(pls.x_weights_) * pls.x_weights_**2 @ explained / (explained.sum() + 1e-300)
    )
    cut = len(candidates) * 3 // 4

    def error(chosen: list[int]) -> float:
        features = np.column_stack(
            [candidates[:, chosen], candidates[:, chosen] ** 2, np.ones(len(outputs))]
        )
        weights = np.linalg.lstsq(features[:cut], outputs[:cut], rcond=1e-6)[0]
        return float(np.square(outputs[cut:] - features[cut:] @ weights).sum())

    first, *others = np.argsort(-importance, kind="stable").tolist()
    chosen = [first, *(each for each in others if importance[each] >= _LEAST_IMPORTANCE)]
    least = error(chosen)
    for each in others[len(chosen) - 1 :]:
        if (trial := error([*chosen, each])) < _MOST_ERROR_SHARE * least:
            chosen, least = [*chosen, each], trial
    return np.sort(chosen)
