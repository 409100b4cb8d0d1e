"""A process that audits one model's file for each line that it reads, and answers in a line.

The atlas runs its models here, so that one which hangs or crashes can be given up.
"""

import json
import os
import sys
import threading
import time
from typing import Any

#: Sent while kernels are compiled, which is no part of a model's own time.
COMPILING = "compiling"


def _audited(path: str, keys: dict[str, Any]) -> dict[str, Any]:
    from function_spaces.support.errors import InputError
    from studies.running.execution import Resources
    from studies.study import Study

    try:
        study = Study.load(path)
        outcome = study._execute({"audit": keys}, Resources(workers=1, progress=False))
    except InputError as error:
        return {"status": "refused", "reason": f"{error.place}: {error.cause}"}
    except Exception as error:
        return {"status": "failed", "reason": f"{type(error).__name__}: {error}"}
    result = outcome.results["audit"]
    tables = {
        key: result.tables[key].to_dict("records") for key in ("audit", "joint", "prediction")
    }
    return {"status": "ok", "states": len(result.states), **tables}


def main() -> None:
    answers, parent = os.fdopen(os.dup(1), "w", encoding="utf-8"), os.getppid()
    os.dup2(2, 1)
    sys.path[:] = json.loads(sys.stdin.readline())

    import studies.analyses.audit.analysis  # noqa: F401

    writing = threading.Lock()

    def answer(message: Any) -> None:
        with writing:
            print(json.dumps(message), file=answers, flush=True)

    def watch() -> None:
        from numba.core import event

        class Compiling(event.Listener):
            def on_start(self, _: object) -> None:
                answer(COMPILING)

            on_end = on_start

        event.register("numba:compile", Compiling())
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    answer(None)
    for line in sys.stdin:
        answer(_audited(*json.loads(line)))


if __name__ == "__main__":
    main()
