"""An analysis as it is sent to a worker, on this machine or on a cluster."""

import pickle
import threading
import uuid
from collections import OrderedDict
from typing import NamedTuple, Self

import cloudpickle

from studies.analyses.base import Analysis
from studies.running.chunks import Chunk, evaluate_chunk, point_order
from studies.running.cores import limited_threads
from studies.running.fingerprint import ingredients, require_same

_KEPT_ANALYSES = 4

# In a worker: the analyses in hand, whose caches serve one thread at a time.
_analyses: OrderedDict[str, tuple[Analysis, list[int]]] = OrderedDict()
_one_at_a_time = threading.Lock()


class Parcel(NamedTuple):
    """A pickled analysis, with the `ingredients` that a worker must find for it too."""

    token: str
    content: bytes
    expected: dict[str, str]

    @classmethod
    def of(cls, analysis: Analysis) -> Self:
        return cls(uuid.uuid4().hex, cloudpickle.dumps(analysis), ingredients(analysis))


def evaluate_parcel(parcel: Parcel, span: range, threads: int = 1) -> Chunk:
    """In a worker, evaluate some points. The analysis is unpacked and checked once."""
    with _one_at_a_time, limited_threads(threads):
        if parcel.token not in _analyses:
            analysis = pickle.loads(parcel.content)
            require_same(analysis, parcel.expected)
            _analyses[parcel.token] = analysis, point_order(analysis)
            if len(_analyses) > _KEPT_ANALYSES:
                _analyses.popitem(last=False)
        return evaluate_chunk(*_analyses[parcel.token], span)
