"""The stochastic file: INDEP, BLOCKS and SCENARIOS sections."""

import itertools
import math
from typing import NamedTuple

import attrs
import numpy as np

from bundlekit._programs.stochastic import (
    PROBABILITY_SLACK,
    Continuous,
    Discrete,
    Entry,
    Kind,
    StochasticProgram,
    branching_at,
)
from bundlekit.formats._linear.cards import Card, cards
from bundlekit.formats._linear.model import FREE, OBJECTIVE, ModelFile
from bundlekit.formats.text import FormatError, Text, quote

#: The most outcomes times entries in one block or set of scenarios; they are stored densely.
MAX_VALUES = 10**8
#: A line takes up to 500 bytes while it is read.
MAX_LINES = 4_000_000
_BOUNDS = {"UP": [Kind.UPPER], "LO": [Kind.LOWER], "FX": [Kind.LOWER, Kind.UPPER]}


class _Outcome(NamedTuple):
    """One outcome. What `values` lacks comes from its parent, or from the core if that is −1."""

    card: Card
    probability: float
    values: dict[int, float]
    parent: int = -1
    stage: int | None = None


class Stoch:
    """A stochastic file.

    Attributes:
        program: The core with its distributions.
        notes: What deserves a warning.
    """

    def __init__(
        self, text: Text, core: ModelFile, staged: StochasticProgram, periods: dict[str, int], fixed: bool
    ) -> None:
        self._core, self._staged, self._periods = core, staged, periods
        self.notes: dict[str, FormatError] = {}
        self._entries: dict[Entry, int] = {}
        self._owners: dict[int, object] = {}
        self._outcomes: dict[object, list[_Outcome]] = {}
        self._scenarios: dict[str, int] = {}
        self._continuous: list[Continuous] = []
        self._open: object = None
        # By what was open, a column and a row: the entry whose value such a line simply states.
        self._stated: dict[tuple[object, str, str], int] = {}
        self._law, self._mode, self._n_values = "DISCRETE", "REPLACE", 0
        spaced = any(" " in name for name in periods)
        for card in cards(
            text,
            {"STOCH", "NAME", "INDEP", "BLOCKS", "SCENARIOS"},
            fixed=fixed,
            names=(core.rows, core.columns),
        ):
            self._read(self._with_whole_periods(card) if spaced else card)
            self._n_values += 1
            if self._n_values > MAX_LINES:
                raise card.error(f"the file has more lines of data than the limit of {MAX_LINES:,}")
        factors: list[Discrete | Continuous] = [
            *map(self._discrete, self._outcomes.values()),
            *self._continuous,
        ]
        self.program = attrs.evolve(staged, entries=tuple(self._entries), factors=tuple(factors))

    def _with_whole_periods(self, card: Card) -> Card:
        """The card with a period's name as one word, although it has spaces."""
        words = card.words
        for first, last in itertools.combinations(range(2, len(words) + 1), 2):
            if (
                last >= len(words) - 1
                and last > first + 1
                and (name := " ".join(words[first:last])) in self._periods
            ):
                return card._replace(words=[*words[:first], name, *words[last:]])
        return card

    def _read(self, card: Card) -> None:
        words = card.words
        if (
            len(words) == 3
            and not card.is_header
            and (key := (self._open, words[0], words[1])) in self._stated
        ):
            self._outcomes[self._open][-1].values[self._stated[key]] = card.number(2)  # as on most lines
            return
        opener = (card.section, words[0].upper(), len(words))
        if card.is_header:
            self._read_header(card)
        elif card.section == "INDEP":
            self._read_independent(card)
        elif (
            opener[:2] == ("BLOCKS", "BL") and card.words[1:2] != [] and card.words[1] not in self._core.rows
        ):
            card.expect((3, 4), "BL, a block, its period and a probability")
            self._check_period(card, card.words[2:-1])
            self._open = "block", card.words[1]
            outcomes = self._outcomes.setdefault(self._open, [])
            outcomes.append(_Outcome(card, _probability(card, -1), {}, 0 if outcomes else -1))
        elif opener[:2] == ("SCENARIOS", "SC") and not ("SC" in self._core.columns and opener[2] == 3):
            self._read_scenario(card)
        elif self._open is None:
            raise card.error(f"found a value before any {'BL' if card.section == 'BLOCKS' else 'SC'} line")
        else:
            bound = self._is_bound(card)
            card.expect((4,) if bound else (3, 5), "a column, and one or two pairs of a row and a value")
            for place in range(2 if bound else 1, len(card.words), 2):
                self._outcomes[self._open][-1].values.update(self._values(card, place, self._open))

    def _read_header(self, card: Card) -> None:
        self._law, self._mode, self._open = "DISCRETE", "REPLACE", None
        self._stated.clear()
        for word in map(str.upper, card.words[1:] if card.section not in ("STOCH", "NAME") else ()):
            if word in ("REPLACE", "ADD", "MULTIPLY"):
                self._mode = word
            elif word == "DISCRETE" or (word in ("NORMAL", "UNIFORM") and card.section == "INDEP"):
                self._law = word
            else:
                raise card.error(f"{card.section} {quote(word)} is not supported")

    def _read_independent(self, card: Card) -> None:
        place = 2 if self._is_bound(card) else 1
        card.expect((place + 3, place + 4), "a column, a row, a value, perhaps a period, and a probability")
        self._check_period(card, card.words[place + 2 : -1])
        entries = self._entries_at(card, place)
        if self._law == "DISCRETE":
            outcome = _Outcome(card, _probability(card, -1), self._values(card, place, tuple(entries)))
            self._outcomes.setdefault(tuple(entries), []).append(outcome)
            return
        if len(entries) != 1 or self._mode == "MULTIPLY":
            raise card.error("a continuous distribution must replace or add to one entry that matters")
        ((index, first),) = self._values(card, place, card.line).items()
        second = card.number(-1)
        if second < (0.0 if self._law == "NORMAL" else card.number(place + 1)):
            raise card.error("the variance is negative" if self._law == "NORMAL" else "the ends are crossed")
        if self._law == "UNIFORM":
            first, second = sorted([first, self._applied(card, entries[0], second)])
        self._continuous.append(Continuous(index, self._law.lower(), first, second))

    def _read_scenario(self, card: Card) -> None:
        card.expect((5,), "SC, a scenario, its parent, its probability and the period in which it branches")
        _, name, parent, _, period = card.words
        if name in self._scenarios:
            raise card.error(f"a second scenario {quote(name)}")
        if parent not in self._scenarios and parent.strip("'\"").upper() != "ROOT":
            raise card.error(f"the parent {quote(parent)} is neither ROOT nor an earlier scenario")
        if period not in self._periods:
            raise card.error(f"the time file has no period {quote(period)}")
        outcome = _Outcome(
            card, _probability(card, 3), {}, self._scenarios.get(parent, -1), self._periods[period]
        )
        self._open, self._scenarios[name] = "scenarios", len(self._scenarios)
        self._outcomes.setdefault(self._open, []).append(outcome)

    def _check_period(self, card: Card, names: list[str]) -> None:
        """The rows fix the stage, so a published file with a wrong name here can still be read."""
        for name in set(names) - set(self._periods):
            cause = f"the time file has no period {quote(name)}; using the period of the entries"
            self.notes.setdefault(name, card.error(cause))

    def _is_bound(self, card: Card) -> bool:
        words = card.words
        return words[0].upper() in _BOUNDS and len(words) > 3 and words[2] in self._core.columns

    def _entries_at(self, card: Card, place: int) -> list[Entry]:
        """What the name at `place` refers to, together with the line's first."""
        core, first = self._core, card.words[0]
        if self._is_bound(card):
            return [Entry(kind, -1, core.columns[card.words[2]]) for kind in _BOUNDS[first.upper()]]
        row = card.look_up(place, core.rows, "row")
        if first in core.columns:
            entry = Entry(Kind.COST if row == OBJECTIVE else Kind.MATRIX, row, core.columns[first])
        elif first.upper() in ("RHS", core.sets.get("RHS", "").upper()):
            entry = Entry(Kind.CONSTANT) if row == OBJECTIVE else Entry(Kind.RHS, row)
        elif first == core.sets.get("RANGES"):
            raise card.error("random ranges are not supported")
        else:
            raise card.error(f"the core file has no column or right-hand side {quote(first)}")
        return [] if row == FREE else [entry]

    def _values(self, card: Card, place: int, owner: object) -> dict[int, float]:
        values = {}
        for entry in self._entries_at(card, place):
            index = self._entries.setdefault(entry, len(self._entries))
            if self._owners.setdefault(index, owner) != owner:
                raise card.error("this entry already has another distribution")
            values[index] = self._applied(card, entry, card.number(place + 1))
            if len(card.words) == 3 and self._mode == "REPLACE" and entry.kind is not Kind.CONSTANT:
                self._stated[owner, card.words[0], card.words[1]] = index
        return values

    def _applied(self, card: Card, entry: Entry, value: float) -> float:
        if self._mode != "MULTIPLY" and entry.kind is Kind.CONSTANT:  # MPS gives minus the constant
            value = -value
        if self._mode == "REPLACE" and entry.kind is not Kind.RHS:
            return value
        if not math.isfinite(base := self._staged.core_value(entry)):
            raise card.error("the core file has no finite value for this entry")
        return {"REPLACE": value, "ADD": base + value, "MULTIPLY": base * value}[self._mode]

    def _discrete(self, outcomes: list[_Outcome]) -> Discrete:
        card, all_entries, staged = outcomes[0].card, list(self._entries), self._staged
        probabilities = np.array([outcome.probability for outcome in outcomes])
        self._check_total(card, math.fsum(probabilities))
        indices = sorted({index for outcome in outcomes for index in outcome.values})
        if len(indices) * len(outcomes) > MAX_VALUES:
            raise card.error(f"outcomes times random entries exceed the limit of {MAX_VALUES:,}")
        places, entries = {index: i for i, index in enumerate(indices)}, [all_entries[i] for i in indices]
        values = np.tile(np.array([staged.core_value(entry) for entry in entries]), (len(outcomes) + 1, 1))
        first_stage = max(min(map(staged.stage_of, entries), default=1), 1)
        nodes = branching_at(first_stage, len(outcomes) + 1, staged.n_stages)
        for k, outcome in enumerate(outcomes):
            values[k] = values[outcome.parent]
            values[k, [places[index] for index in outcome.values]] = list(outcome.values.values())
            if outcome.stage is not None:
                nodes[k] = np.where(
                    np.arange(staged.n_stages) < max(outcome.stage, 1), nodes[outcome.parent], k
                )
        if not np.isfinite(values[:-1]).all():
            raise card.error("a random bound must be finite in every outcome")
        names = None if outcomes[0].stage is None else list(self._scenarios)
        return Discrete(np.array(indices, dtype=np.intp), values[:-1], probabilities, nodes[:-1], names)

    def _check_total(self, card: Card, total: float) -> None:
        cause = f"the probabilities that start here sum to {total:.8g}"
        if abs(total - 1.0) > PROBABILITY_SLACK + 1e-12:
            raise card.error(f"{cause}, which is not within {PROBABILITY_SLACK:.0%} of one")
        if abs(total - 1.0) > 1e-9:
            self.notes.setdefault("", card.error(f"{cause}; they are used as written"))


def _probability(card: Card, place: int) -> float:
    if not 0.0 <= (value := card.number(place)) <= 1.0 + PROBABILITY_SLACK:
        raise card.error(f"found {quote(card.words[place])}, expected a probability")
    return value
