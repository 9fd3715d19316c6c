"""Where the time of speed.py's warm MP refits goes, by sampling the stack. Unix only.

python benchmarks/warm_profile.py
"""

from __future__ import annotations

import json
import signal
import warnings
from collections import Counter
from types import FrameType

from speed_worker import age_work
from timing import SHARED

from a4a_py.formula import clear_caches

ROUNDS = 60
# A sample belongs to the innermost of these that is on the stack.
PARTS = {
    "build_design": "formulas to designs",
    "build_model": "data arrays and the layout of parameters",
    "warm_route": "the start, from the earlier fit",
    "FirstOrder.__init__": "likelihood and gradient",
    "FirstOrder.gradient": "likelihood and gradient",
    "second_order": "Hessians",
    "solve": "Cholesky factors, solves and step control",
    "judge": "the verdict",
    "complete_fit": "options, the result and its SSB",
}


def main() -> None:
    warnings.simplefilter("ignore")
    cases = json.loads((SHARED / "age" / "cases.json").read_text())
    chosen = [c for c in cases if c["expect"] == "match" and c["stock"] == "plaice_one_survey"]
    works = [age_work(case, "mp", warm=True) for case in chosen]
    counts: Counter[str] = Counter()

    def sample(_: int, frame: FrameType | None) -> None:
        while frame and frame.f_code.co_qualname not in PARTS:
            frame = frame.f_back
        if frame:
            counts[PARTS[frame.f_code.co_qualname]] += 1

    signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, 1e-3, 1e-3)
    for work in works * ROUNDS:
        clear_caches()
        work()
    signal.setitimer(signal.ITIMER_REAL, 0)
    for part, count in counts.most_common():
        print(f"{count / counts.total():4.0%}  {part}")


if __name__ == "__main__":
    main()
