"""Bifurcation surfaces in three parameters, their edges, and points of codimension 3."""

from collections import defaultdict

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.continuation.branches import BranchPoint
from sensitivity.continuation.conditions import CUSP, FOLD, FREQUENCY, HOPF, LYAPUNOV, TAKENS_B
from sensitivity.continuation.diagram import Diagram
from sensitivity.continuation.loci import FEW_STATES, watched, within_totals
from sensitivity.continuation.planes import Seeds, embedded, fixing, plane_diagram
from sensitivity.continuation.readings import curve_of, points_of
from sensitivity.continuation.tracks import Effort, distinct, position, trace
from sensitivity.equilibria.faces import Faces

_DEGENERATE = "bogdanov_takens_codim3"
# For each kind of edge: its conditions, and the kind of point at the zero of each test.
_EDGES: dict[str, tuple[list[int], dict[int, str]]] = {
    "bogdanov_takens": ([FOLD, HOPF], {TAKENS_B: _DEGENERATE, CUSP: _DEGENERATE}),
    "cusp": ([FOLD, CUSP], {}),
    "generalized_hopf": ([HOPF, LYAPUNOV], {FREQUENCY: ""}),
}


def space_diagram(faces: Faces, p: FloatArray, effort: Effort) -> Diagram:
    """Return the diagram over three ranges.

    A surface is given by its curves on planes across the first range. The points of
    codimension 2 on those planes are continued in all three parameters, if they are of a kind
    in `_EDGES` and the model is a small flow. Others are listed as they are.
    """
    n = faces.system.size
    diagram = Diagram(faces.over)
    seeds: Seeds = defaultdict(list)
    shares = np.linspace(0.00113, 0.99861, effort.slices + 2)
    for value in faces.low[n] + shares * (faces.high[n] - faces.low[n]):
        plane = embedded(plane_diagram(*fixing(faces, p, 0, value), effort), faces, 0, value)
        diagram += Diagram(faces.over, (), plane.curves, plane.stops)
        for point in plane.points:
            assert isinstance(point, BranchPoint)
            if point.kind in _EDGES and faces.system.kind == "flow" and n <= FEW_STATES:
                seeds[point.kind, tuple(point.free), tuple(point.block)].append(position(point))
            else:
                diagram += Diagram(faces.over, (point,))
    for (kind, free, block), starts in seeds.items():
        conditions, tests = _EDGES[kind]
        locus = watched(faces, p, np.array(free), conditions, list(tests), np.array(block))
        for track in trace(faces, locus, np.array(starts), effort.step)[0]:
            found = tuple(points_of(faces, track, list(tests.values())))
            edge = curve_of(faces, track, kind)
            diagram += Diagram(faces.over, found, (edge,), tuple(track.stops(kind)))
    points = distinct(faces, diagram.points)
    reach = 1e-3 * (faces.high - faces.low)[n:]
    # A curve of generalized Hopf points has its natural end at a point of codimension 3.
    stops = tuple(
        stop
        for stop in diagram.stops
        if all((np.abs(stop.parameters - end.parameters) > reach).any() for end in points)
    )
    return within_totals(faces, p, Diagram(faces.over, points, diagram.curves, stops))
