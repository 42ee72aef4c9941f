"""One regime's lines, from readings to final values: solve, gross errors, bounds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats, Ints
from ..common.messages import Message, reworded
from ..common.wording import listing
from .bounds import within_bounds
from .gross_errors import Found, GrossErrorSearch, global_limit
from .lines import Lines
from .network import Network
from .results import AT_BOUND, NOT_CONVERGED, OUT_OF_BOUNDS, UNEXPLAINED, GrossError
from .solver import Solver


class FinalValues(NamedTuple):
    """One regime's share of the `Reconciliation` fields of the same names."""

    values: Floats
    sds: Floats
    chi2: Floats
    redundancy: Ints
    errors: dict[int, list[GrossError]]
    remarks: dict[int, list[Message]]


def final_values(solver: Solver, lines: Lines, alpha: float, gross_errors: str) -> FinalValues:
    """Solve the lines, set gross errors aside, and then apply the bounds."""
    network, searching = solver.network, gross_errors != "none"
    first = fit = solver.solve(lines.readings, lines.sds, tested=searching)
    errors: dict[int, list[GrossError]] = {}
    remarks: dict[int, list[Message]] = {}
    readings, sds = lines.readings, lines.sds
    if searching:
        still = readings == 0 if lines.still is None else lines.still
        search = GrossErrorSearch(solver, readings, sds, still, alpha)
        fit = search.run(first, lines.frozen, gross_errors == "compensate")
        readings, sds = search.readings, search.sds
        errors = {
            line: [_named_error(network, f) for f in each] for line, each in search.found.items()
        }
        left = fit.converged & (fit.chi2 > global_limit(fit.degrees, alpha))
        remarks = {line: [UNEXPLAINED] for line in np.flatnonzero(left).tolist()}
    values, failed = fit.values, ~fit.converged
    remarks |= {line: [NOT_CONVERGED] for line in np.flatnonzero(failed).tolist()}
    if np.isfinite([network.low, network.high]).any():
        outside = ((values < network.low) | (values > network.high)).any(axis=1) & ~failed
        for line in np.flatnonzero(outside).tolist():
            own = sds[line if len(sds) > 1 else 0]
            bounded = within_bounds(network, fit.points[line], readings[line], own)
            if bounded is None:
                failed[line], remark = True, OUT_OF_BOUNDS
            else:
                values[line] = np.where(np.isnan(values[line]), np.nan, bounded)
                held = np.flatnonzero(
                    (values[line] == network.low) | (values[line] == network.high)
                )
                names = tuple(network.variables[k] for k in held)
                remark = reworded(AT_BOUND, f"{AT_BOUND}: {listing(names)}", variables=names)
            remarks.setdefault(line, []).append(remark)
    spreads = fit.sds
    if failed.any():
        values, spreads = (np.where(failed[:, None], np.nan, each) for each in (values, spreads))
    chi2 = np.where(first.converged, first.chi2, np.nan)
    return FinalValues(values, spreads, chi2, first.degrees, errors, remarks)


def _named_error(network: Network, found: Found) -> GrossError:
    variables = tuple(network.variables[place] for place in found.variables)
    meters = tuple(
        network.rates[name].name if name in network.rates else name for name in variables
    )
    return GrossError(meters, variables, found.biases, found.test, found.frozen, found.faulty)
