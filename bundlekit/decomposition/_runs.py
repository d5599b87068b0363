"""Several runs of the bundle method, counted as one."""

from collections.abc import Callable
from typing import Any

import attrs

import bundlekit as bk
from bundlekit.components import Evaluation

_COUNTS = "nfev", "part_calls", "coarse_calls", "nit", "fallbacks", "seconds", "oracle_seconds"


class Runs:
    """The counts and the history of the runs that have ended. `saved` is what `save` has given."""

    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        self._counts: dict[str, Any] = dict(saved["counts"]) if saved else dict.fromkeys(_COUNTS, 0)
        self._at_nodes: dict[str, Any] = (saved or {}).get("at nodes") or dict.fromkeys(_COUNTS, 0)
        self._history = [bk.Record(*fields) for fields in saved["history"]] if saved else []
        self.last: bk.Result | None = None

    @property
    def calls(self) -> int:
        return self._count("nfev")

    def save(self) -> dict[str, Any]:
        """The counts at a search tree's nodes stay up to date in it."""
        history = list(map(tuple, self._history))
        return {"counts": dict(self._counts), "history": history, "at nodes": self._at_nodes}

    def add_node(self, run: bk.Result) -> None:
        """There can be very many, so only their counts are kept."""
        for name in _COUNTS:
            self._at_nodes[name] += getattr(run, name)

    def add(self, run: bk.Result) -> None:
        self._history += map(self.continued, run.history)
        self._counts = {name: count + getattr(run, name) for name, count in self._counts.items()}
        self.last = run

    def total(self) -> bk.Result | None:
        """The last run, with the counts and the history of all."""
        counts = {name: self._count(name) for name in _COUNTS}
        return self.last and attrs.evolve(self.last, history=list(self._history), data=None, **counts)

    def continued(self, record: bk.Record) -> bk.Record:
        """A record of the next run, with these calls and seconds in it."""
        return record._replace(
            calls=self.calls + record.calls, seconds=self._count("seconds") + record.seconds
        )

    def relay(self, observer: bk.Observer, callback: Callable[[bk.Record], object] | None) -> bk.Observer:
        """For the next run: the caller's `callback`, and then a decomposition's `observer`."""
        return _Relay(self, observer, callback)

    def _count(self, name: str) -> Any:
        return self._counts[name] + self._at_nodes[name]


class _Relay(bk.Observer):
    def __init__(
        self, runs: Runs, observer: bk.Observer, callback: Callable[[bk.Record], object] | None
    ) -> None:
        self._runs, self._observer, self._callback = runs, observer, callback
        self._all = [callback, observer] if isinstance(callback, bk.Observer) else [observer]

    def start(self, result_so_far: Callable[[], bk.Result]) -> None:
        for observer in self._all:
            observer.start(result_so_far)

    def on_answer(self, answer: Evaluation) -> None:
        for observer in self._all:
            observer.on_answer(answer)

    def on_infeasible(self, cut: bk.Infeasible) -> None:
        for observer in self._all:
            observer.on_infeasible(cut)

    def __call__(self, record: bk.Record) -> object:
        return (self._callback and self._callback(self._runs.continued(record))) or self._observer(record)
