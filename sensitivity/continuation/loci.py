"""Setting up a locus to be followed."""

from collections.abc import Sequence

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.equilibria.faces import Faces
from sensitivity.equilibria.locus import LYAPUNOV, Locus


def watched(
    faces: Faces,
    p: FloatArray,
    free: BoolArray,
    conditions: Sequence[int] = (),
    tests: Sequence[int] = (),
    block: BoolArray | None = None,
) -> Locus:
    """Return the equilibrium equations on a face, with further conditions and tests."""
    order = 3 if max((0, *conditions, *tests)) >= LYAPUNOV else 1
    return faces.locus(p, free)._replace(
        tensors=faces.system.address(order),
        block=(free if block is None else block).nonzero()[0].copy(),
        conditions=np.array(conditions, np.int64),
        tests=np.array(tests, np.int64),
        rate=faces.rate,
        out=np.empty(faces.system.output_size(order)),
    )
