"""What the stages of a decomposition have taken so far."""

from typing import Any

import attrs

import bundlekit as bk

_SUMS = "nfev", "part_calls", "nit", "fallbacks", "seconds", "oracle_seconds"


class Effort:
    """The counts and the history of the runs that have ended. `saved` is what `save` has given."""

    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        self._sums: dict[str, Any] = dict(saved["sums"]) if saved else dict.fromkeys(_SUMS, 0)
        self._history = [bk.Record(*fields) for fields in saved["history"]] if saved else []

    @property
    def calls(self) -> int:
        return self._sums["nfev"]

    def save(self) -> dict[str, Any]:
        return {"sums": dict(self._sums), "history": list(map(tuple, self._history))}

    def later(self, record: bk.Record) -> bk.Record:
        """A record of the next run, which then counts these calls and seconds too."""
        return record._replace(
            calls=self.calls + record.calls, seconds=self._sums["seconds"] + record.seconds
        )

    def add_run(self, run: bk.Result) -> None:
        self._history += map(self.later, run.history)
        self._add(**{name: getattr(run, name) for name in _SUMS})

    def add_calls(self, calls: int, blocks: int, seconds: float) -> None:
        """Those that were made between two runs."""
        self._add(nfev=calls, part_calls=calls * blocks, seconds=seconds, oracle_seconds=seconds)

    def total(self, last: bk.Result) -> bk.Result:
        """The `last` run, with the effort and the history of all."""
        return attrs.evolve(last, history=list(self._history), cuts=bk.Cuts(), **self._sums)

    def _add(self, **more: float) -> None:
        self._sums |= {name: self._sums[name] + amount for name, amount in more.items()}
