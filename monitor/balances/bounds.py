"""The nearest values that close the balances and stay within their bounds."""

import numpy as np

from ..common.arrays import Floats
from . import kernel
from .network import Network

# Linearisations before a row is given up. It only limits the time spent on one that never settles.
_MOST_STEPS = 200
# After so many, each step is halved, since a solve that is still going is likely to be oscillating.
_FULL_STEPS = 10
# As shares of a value: a step this small ends the solve, and a value this near a bound is put on
# it. The second is the looser, so that what the solve leaves over cannot put a value outside.
_CONVERGED = 1e-10
_ON_BOUND = 1e-8


def within_bounds(network: Network, point: Floats, readings: Floats, sds: Floats) -> Floats | None:
    """Move one row's unbounded solution `point` into the bounds. Return None if none fits.

    Under the linearised balances the values are x + R ξ, at a further cost of |ξ|². The least ξ
    that meets the bounds comes from non-negative least squares, as Lawson and Hanson show.
    """
    from scipy.optimize import nnls

    sd, root = np.where(np.isnan(readings), np.nan, sds), network.root
    bounds = np.concatenate([network.low, -network.high])
    for turn in range(_MOST_STEPS):
        rows, solved, basis, checks, _ = kernel.factorise(network.terms, point, readings, sd, root)
        new = kernel.estimate(point, readings, sd, root, rows, solved, basis, checks)
        response = kernel.responses(sd, root, rows, solved)
        unknown = np.isnan(response[:, 0])
        response[unknown] = 0
        freedom = response - response @ basis.T @ basis
        lengths = np.linalg.norm(freedom, axis=1)
        lengths[lengths < 1e-9 * np.linalg.norm(response, axis=1)] = 0
        active = np.isfinite(bounds) & np.tile(lengths > 0, 2)
        if active.any():
            sides = np.column_stack([np.vstack([freedom, -freedom]), bounds - np.append(new, -new)])
            sides = sides[active] / np.tile(lengths, 2)[active, None]
            unit = max(1.0, sides[:, -1].max())
            sides[:, -1] /= unit
            target = np.append(np.zeros(len(new)), 1)
            left = sides.T @ nnls(sides.T, target, maxiter=50 * len(sides))[0] - target
            if left[-1] > -1e-12:
                return None
            new = new - unit * freedom @ left[:-1] / left[-1]
        scale = np.abs(new) + lengths
        if (np.abs(new - point) <= _CONVERGED * scale)[~unknown].all():
            for bound in (network.low, network.high):
                new = np.where(np.abs(new - bound) <= _ON_BOUND * scale, bound, new)
            inside = (network.low <= new) & (new <= network.high)
            return np.where(unknown, np.nan, new) if (inside | unknown).all() else None
        point = new if turn < _FULL_STEPS else (point + new) / 2
    return None
