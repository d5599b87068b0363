import itertools
import tempfile
from pathlib import Path

import bundlekit as bk

problem, calls = bk.problems.goffin(), itertools.count(1)


def unreliable(x):
    if next(calls) == 30:
        raise ConnectionError("the licence server is down")
    return problem.oracle(x)


with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "run.checkpoint")
    try:
        bk.minimize(unreliable, problem.x0, checkpoint=path)
    except bk.OracleError as error:
        print(f"{error}\nthe best value so far is {error.result.fun:.2f}")

    resumed = bk.minimize(unreliable, problem.x0, checkpoint=path)  # the same line again

unbroken = bk.minimize(problem.oracle, problem.x0)
print(f"resumed: {resumed.status} after {resumed.nfev} calls in all; an unbroken run takes {unbroken.nfev}")
assert resumed.nfev == unbroken.nfev
assert (resumed.x == unbroken.x).all()
