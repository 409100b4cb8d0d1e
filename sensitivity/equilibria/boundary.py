"""The equilibria on the faces of the box, for many members of an ensemble at once."""

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray
from sensitivity.equilibria.batches import newton_batch
from sensitivity.equilibria.faces import Faces
from sensitivity.model.system import System
from sensitivity.native.call import evaluate

_STARTS_A_STATE = 6


def boundary_equilibria(
    system: System, faces: Faces, vectors: FloatArray, guesses: FloatArray | None = None
) -> tuple[FloatArray, IntArray]:
    """Return the states at which some are absent, and for each the row of p that has it."""
    n = system.size
    starts, free = [np.empty((0, n))], [np.empty((0, n), bool)]
    for face in (face for face in faces.all if not face.all()):
        own = [] if guesses is None else [guesses[((guesses != 0) == face).all(axis=1)]]
        starts.append(np.vstack([*own, faces.starts(1 + _STARTS_A_STATE * int(face.sum()))]))
        free.append(np.tile(face, (len(starts[-1]), 1)))
    count = sum(map(len, starts))
    owners = np.repeat(np.arange(len(vectors)), count)
    present, address = np.tile(np.vstack(free), (len(vectors), 1)), system.address(1)

    def linearised(states: FloatArray, rows: IntArray) -> tuple[FloatArray, FloatArray]:
        out = np.empty((len(states), n + n * n))
        cuts = np.searchsorted(owners[rows], np.arange(len(vectors) + 1)).tolist()
        for p, first, last in zip(vectors, cuts, cuts[1:], strict=False):
            if last > first:
                evaluate(address, states[first:last], p, out[first:last])
        return out[:, :n], out[:, n:].reshape(-1, n, n)

    if not count:
        return np.empty((0, n)), owners
    first = np.tile(np.vstack(starts), (len(vectors), 1))
    ends = newton_batch(linearised, first, present, faces.low >= 0, faces.width, 40)
    slack = 1e-8 * faces.width
    kept = ends.converged & (ends.states >= faces.low - slack).all(axis=1)
    kept &= (ends.states <= faces.high + slack).all(axis=1)
    # What has come to rest beside a smaller face is that face's own.
    kept &= (~present | ~faces.can_be_absent | (np.abs(ends.states) > 1e-3 * slack)).all(axis=1)
    states, owners = ends.states[kept], owners[kept]
    keys = np.column_stack([owners, np.arcsinh(states / slack).round(5)])
    rows = np.unique(keys, axis=0, return_index=True)[1]
    if system.model.margins:
        margins = [
            system.derivatives(states[k], vectors[owners[k]], 0, part="margins")[0] for k in rows
        ]
        rows = rows[np.reshape(margins, (len(rows), -1)).min(axis=1, initial=np.inf) > -slack.max()]
    return states[rows], owners[rows]
