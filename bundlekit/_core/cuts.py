"""The cuts that a run leaves, and a caller's word on which of them hold for the next."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from bundlekit._core.bundle import Bundle
from bundlekit._core.numerics import Array, Indices
from bundlekit._core.traits import Traits

Keep: TypeAlias = Callable[[Any], object]
Restate: TypeAlias = Callable[[Any, Array], Any]


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Cuts:
    """The cuts of a finished run. To pass them as `warm_start=` is to vouch that they hold for the new f.

    The new run's bound and status then rest on them. If f has changed, use `where` or `restated`. Both take
    one function or, for a `Sum`, a list with one for each part. A cut that was merged from others has their
    average as its primal.
    """

    bundle: Bundle | None = None
    traits: Traits | None = None
    maximized: bool = False
    #: For each part that was called: its group in the model, and its place in the caller's sum.
    partition: Indices | None = None
    places: tuple[int, ...] = (0,)
    n_declared: int = 0
    #: The places in `bundle` of the cuts that count, and what restates those of each part.
    kept: Indices = attrs.field(factory=lambda: np.empty(0, np.intp))
    restate: list[Restate | None] | None = None

    def __len__(self) -> int:
        return self.kept.size

    def __repr__(self) -> str:
        return f"<Cuts: {len(self)}{', to be restated' if self.restate else ''}>"

    def where(self, keep: Keep | Sequence[Keep | None]) -> "Cuts":
        """Only the cuts for which `keep(primal)` is true, as when a branch rules out some solutions.

        A part whose function is None, or that gives no primals, is taken to be unchanged.
        """
        tests = self._for_each_part(keep, "where")
        kept = [
            index
            for index, primals in self.with_primals()
            if all(
                test is None or primal is None or test(primal)
                for test, primal in ((tests[i], primals[i]) for i in primals)
            )
        ]
        return attrs.evolve(self, kept=np.array(kept, np.intp))

    def restated(self, answer: Restate | Sequence[Restate | None]) -> "Cuts":
        """The cuts that the same primals give for the new f, which may have other variables.

        `answer(primal, x)` returns what the new oracle would return at x if its subproblem had found
        `primal`, or None to drop the cut. It is called when the new run starts. A part that gives no primals
        gets None as `primal`; where a part's function is None, its cuts are dropped.
        """
        return attrs.evolve(self, restate=self._for_each_part(answer, "restated"))

    def with_primals(self) -> Iterator[tuple[int, dict[int, Any]]]:
        # Each cut's place, and the primal of each part that it covers. Cuts that have lost one are left out.
        if self.bundle is None:
            return
        giving = {part for primal in self.bundle.primals for part in primal or ()}
        members: dict[int, list[int]] = {}
        for part, group in enumerate([] if self.partition is None else self.partition.tolist()):
            members.setdefault(group, []).append(part)
        for index in self.kept.tolist():
            primal = self.bundle.primals[index] or {}
            parts = members.get(int(self.bundle.parts[index]), range(len(self.places)))
            if all(part in primal or part not in giving for part in parts):
                yield index, {part: primal.get(part) for part in parts}

    def _for_each_part(self, given: Any, name: str) -> list[Any]:
        count = max(self.n_declared, 1)
        functions = list(given) if isinstance(given, list | tuple) else [given] * count
        if not all(function is None or callable(function) for function in functions) or given is None:
            raise TypeError(f"Cuts.{name} takes a function, or a list with one for each part, not {given!r}")
        if self.bundle is None:
            return functions
        if len(functions) != count:
            raise ValueError(f"Cuts.{name} got {len(functions)} functions; the oracle had {count} parts")
        if not self.bundle.has_primals:
            raise ValueError(f"Cuts.{name} needs primals; have the oracle return Answer(..., primal=...)")
        return [functions[place] for place in self.places]
