"""The benchmark's 29 problems, and what is known about them apart from any run of ours.

**Minima.** Those of the classical functions are published, or have a closed form. Those of the duals come
from LPs solved by HiGHS: the subtour LP for a tour, the LP relaxation for set covering, and column generation
for assignment. A dual is negated, so that it is minimised.

**ConicBundle** 1.a.2, by Helmberg, compiled with -O3 and run on one thread with the same oracles. The count
is that of the calls until its best value was within tol·(1 + |minimum|) of the minimum, with the best of
seven settings for each problem: its three model update rules with up to 200 cuts, each with and without its
diagonal variable metric, and the first rule with the metric for bounds as well. Five of the seven had only 10
s each, so on the large problems it may be able to do better.
"""

import os
from collections.abc import Callable
from pathlib import Path

import attrs

from bundlekit import _data, formats
from bundlekit.problems import classical, lagrangian
from bundlekit.problems.problem import Problem

#: By problem: the minimum, tol, and ConicBundle's calls.
_FACTS = {
    "maxquad": (-0.841408334596, 1e-6, 33),
    "tr48": (-638565, 1e-6, 145),
    "goffin": (0, 1e-6, 53),
    "mxhilb": (0, 1e-6, 18),
    "l1hilb": (0, 1e-6, 18),
    "maxq": (0, 1e-6, 121),
    "maxl": (0, 1e-6, 43),
    "chained_lq_50": (-69.2964645563, 1e-6, 71),
    "chained_cb3_50": (98, 1e-6, 23),
    "chained_lq_1000": (-1412.79934881, 1e-4, 49),
    "chained_cb3_1000": (1998, 1e-6, 20),
    "kroA100": (-20936.5, 1e-6, 62),
    "gr120": (-6911.25, 1e-6, 168),
    "lin318": (-41888.75, 1e-6, 1754),
    "pcb442": (-50499.5, 1e-6, 1004),
    "att532": (-27419.1666667, 1e-6, 3013),
    "pr1002": (-256765.916667, 1e-4, 1021),
    "scp41": (-429, 1e-6, 128),
    "scpa1": (-246.836842105, 1e-6, 2986),
    "scpd1": (-55.3088315583, 1e-6, 860),
    "scpnre1": (-21.3794162072, 1e-4, 441),
    "scpnrg1": (-159.886240781, 1e-4, 886),
    "rail507": (-172.145566677, 1e-4, 3511),
    "c05100": (-1929.66666667, 1e-6, 109),
    "d05100": (-6349.92117356, 1e-6, 296),
    "e10100": (-11568.022521, 1e-6, 326),
    "d10200": (-12425.6146203, 1e-6, 672),
    "e20200": (-22376.7634409, 1e-6, 1000),
    "d20400": (-24560.2043057, 1e-6, 1785),
}
#: ConicBundle's calls to each problem's `accuracy`, for `bk.compare(..., published=...)`.
CONIC_BUNDLE_CALLS = {name: calls for name, (_, _, calls) in _FACTS.items()}


def suite(data: str | os.PathLike[str] | None = None, names: list[str] | None = None) -> list[Problem]:
    """The problems of the benchmark, each with its `minimum` and `accuracy`.

    Ten are formulas. The others need public files, which `bundlekit fetch` downloads.

    Args:
        data: The folder of those files; by default `BUNDLEKIT_DATA`, or else where they were fetched to.
        names: Only these problems. By default all whose files are there.
    """
    folder, problems = _data.folder() if data is None else Path(data), []
    if data is not None and not Path(data).is_dir():
        raise FileNotFoundError(f"there is no folder {data}")
    for name in _FACTS if names is None else names:
        if name not in _FACTS:
            raise ValueError(f"the suite has no problem {name!r}; it has {', '.join(_FACTS)}")
        if problem := _load(name, folder):
            minimum, accuracy, _ = _FACTS[name]
            problems.append(attrs.evolve(problem, name=name, minimum=float(minimum), accuracy=accuracy))
        elif names:
            raise FileNotFoundError(f"the file of {name} is missing; run `bundlekit fetch`")
    return problems


def _load(name: str, folder: Path | None) -> Problem | None:
    if name.startswith("chained_"):
        family, size = name.rsplit("_", 1)
        return getattr(classical, family)(int(size))
    if name != "tr48" and hasattr(classical, name):
        return getattr(classical, name)()
    readers: dict[str, Callable[[Path], Problem]] = {
        "classic": classical.tr48,
        "tsplib": lambda path: lagrangian.held_karp(formats.read_tsplib(path)),
        "setcover": lambda path: lagrangian.set_cover_dual(formats.read_set_cover(path)),
        "gap": lambda path: lagrangian.assignment_dual(formats.read_assignment(path)),
    }
    paths = (path for kind in readers for path in (folder / kind).glob(f"{name}.*")) if folder else ()
    return next((readers[path.parent.name](path) for path in paths), None)
