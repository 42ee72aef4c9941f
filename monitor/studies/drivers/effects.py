"""From the chosen terms to drivers: their groups, importances and curves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...common.arrays import Floats
from .regression import centred, solve
from .results import Driver
from .search import Search
from .terms import Term, Terms, slots
from .validation import level_coefficients

ALIKE = 0.9  # the correlation from which two tags are one group
_POINTS, _MOST_SHOWN = 41, 400


def describe(
    terms: Terms, search: Search, target: Floats, scale: float, found: list[set[int]]
) -> list[Driver]:
    """Return the drivers, strongest first. `target` has variance 1, and `scale` is its unit."""
    chosen, samples = search.chosen, terms.samples
    design = centred(terms.design(chosen))
    coefficients, columns = level_coefficients(search, design, target), slots(chosen)
    effects = np.array([design[:, own] @ coefficients[own] for own in columns])
    alike = [_alike(terms, term) for term in chosen]
    drivers = []
    for group in _groups(chosen, effects, alike):
        lead, effect = group[0], effects[group].sum(axis=0)
        term, others = chosen[lead], np.delete(design, np.r_[tuple(columns[k] for k in group)], 1)
        weights = solve(design[:, columns[lead]], effect)
        readings = np.linspace(*terms.span(term.tag), _POINTS)
        past = samples.past[:, term.tag]
        usual = np.nanmean(terms.splines(term.tag, term.knots, past[samples.at]), axis=0)
        curve = (terms.splines(term.tag, term.knots, readings) - usual) @ weights
        seen = terms.delayed(term, np.where(np.isnan(past), np.nanmean(past), past))
        shown = slice(None, None, -(-len(target) // _MOST_SHOWN))
        partial = scale * (target - effects.sum(axis=0) + effect)
        drivers.append(
            Driver(
                tag=samples.tags[term.tag],
                lag=term.lag,
                importance=float(np.var(effect - others @ solve(others, effect))),
                lags=search.trials(lead).plausible_lags(term),
                response=term.response,
                alike=tuple(samples.tags[tag] for tag in alike[lead]),
                folds=sum(not each.isdisjoint([term.tag, *alike[lead]]) for each in found),
                readings=readings,
                effect=scale * curve,
                points=np.column_stack([seen, partial])[shown],
            )
        )
    share = min(1.0, effects.sum(axis=0).var()) / (sum(d.importance for d in drivers) + 1e-300)
    drivers = [replace(each, importance=float(share * each.importance)) for each in drivers]
    return sorted(drivers, key=lambda driver: -driver.importance)


def _alike(terms: Terms, term: Term) -> list[int]:
    """Return the tags that follow this one closely, at any lag; the closest first."""
    lines = np.ascontiguousarray(terms.scanned[:, :, 0])
    own = centred(lines[terms.samples.at - term.lag, term.tag].astype(float))
    ones = np.ones(len(own))
    spreads = terms.products(ones, lines**2) - terms.products(ones, lines) ** 2 / len(own)
    closeness = np.abs(terms.products(own, lines)) / np.sqrt((spreads * (own @ own)).clip(1e-12))
    best = closeness.max(axis=0)
    return [tag for tag in np.argsort(-best).tolist() if best[tag] >= ALIKE and tag != term.tag]


def _groups(chosen: list[Term], effects: Floats, alike: list[list[int]]) -> list[list[int]]:
    """Join tags that are alike and pull the same way. Those that act by their difference stay."""
    groups: list[list[int]] = []
    for place in np.argsort(-effects.var(axis=1)).tolist():
        for group in groups:
            own, lead = effects[place], effects[group[0]]
            same_way = own @ lead > 0.7 * np.linalg.norm(own) * np.linalg.norm(lead)
            if same_way and chosen[place].tag in alike[group[0]]:
                group.append(place)
                break
        else:
            groups.append([place])
    return groups
