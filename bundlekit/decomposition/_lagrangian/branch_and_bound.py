"""Branch and bound on the Lagrangian dual. A node differs from the program in its variables' bounds alone."""

import functools
import math
import time
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._core import tolerances
from bundlekit._core.clock import GRACE
from bundlekit._core.numerics import Array
from bundlekit._core.result import NO_SOLUTION, Ending
from bundlekit._core.tree import Node, Tree
from bundlekit.components.branching import chosen_by
from bundlekit.decomposition._driver import Driver
from bundlekit.decomposition._lagrangian.ascent import Ascent
from bundlekit.decomposition._lagrangian.candidates import Variables
from bundlekit.decomposition._lagrangian.dual import Dual
from bundlekit.decomposition._lagrangian.search import Search
from bundlekit.decomposition._verifier import is_within
from bundlekit.decomposition.branching import Branching
from bundlekit.solvers._mip import MIP

#: A node's dual is solved to this share of the node's gap, but at least to the tolerance `ROUGHEST_TOL`, and
#: at most to a tenth of the gap asked for.
GAP_SHARE, ROUGHEST_TOL = 0.03, 1e-4
#: A child inherits the solutions whose cuts have had weight in its parent's last steps, of which there are
#: this many more than one. To save memory, it inherits none while more than `CROWD` nodes wait.
MOST_IDLE, CROWD = 1, 2000
#: The heuristics get this share of the time so far, and at least `LEAST_SECONDS`. Then they rest for `REST`
#: times as long as they took, and twice as long again after each turn without a gain.
HEURISTIC_SHARE, LEAST_SECONDS, REST = 0.15, 0.4, 5.0
#: After this many nodes, and then whenever they have doubled, the backend gets the entire program for this
#: share of the time so far. Its cutting planes can settle a program on which branching alone would take for
#: ever.
FIRST_DOUBT, DOUBT_SHARE = 200, 0.05
#: Saving the tree takes at most about this share of the time.
SAVING_SHARE = 0.05

_STOPS = bk.Status.TIME_LIMIT, bk.Status.INTERRUPTED, bk.Status.STOPPED


class BranchAndBound:
    """Searches the tree in the driver's notes, or else a new one from the `root`.

    Args:
        ascent: Solves the dual at a node.
        search: It holds the best solution.
        driver: The driver.
        root: With the multipliers and the blocks' solutions as its `start`.
        heuristics: Whether to look for solutions at nodes whose average is not one.
    """

    def __init__(self, ascent: Ascent, search: Search, driver: Driver, root: Node, heuristics: bool) -> None:
        self._ascent, self._search, self._driver, self._program = ascent, search, driver, ascent.split.program
        self._branching, self._wanted = driver.settings.branch or Branching(), driver.settings.wanted_gap
        self._memory = memory = driver.chosen("tree", lambda: _new_memory(root))
        self._tree, self._variables = (
            Tree(memory),
            Variables(ascent.split, memory["widest"], ascent.is_linear),
        )
        self._heuristics_due, self._rest = 0.0 if heuristics else math.inf, 0.5 * REST
        self._saving_due, self._doubt_due = 0.0, float(FIRST_DOUBT)

    @property
    def nodes(self) -> int:
        """Those that have been solved."""
        return self._memory["solved"]

    @property
    def bound(self) -> float:
        """It holds wherever an exception has cut the search short."""
        return min([self._search.value, *(self._search.rounded_up(node.bound) for node in self._unclosed())])

    def solve(self) -> Ending:
        self._resume()
        try:
            while self._tree.nodes and not self._settles(self._tree.bound):
                if ending := self._spent() or self._visit():
                    return ending
                if self.nodes >= self._doubt_due and self._tree.nodes and self._ascent.is_linear:
                    self._try_undivided()
                self._report()
        finally:
            self._save()
        if self._settles(bound := self.bound):
            infeasible = self._search.x is None
            return (
                Ending(bk.Status.INFEASIBLE, NO_SOLUTION)
                if infeasible
                else Ending(bk.Status.OPTIMAL, "the tree is searched")
            )
        return Ending(
            bk.Status.STALLED,
            f"a node whose bound is {self._program.sign * bound:.10g} can be neither closed nor split",
        )

    def _unclosed(self) -> list[Node]:
        memory = self._memory
        return [*memory["nodes"], *memory["leaves"], *filter(None, [memory["current"]])]

    def _resume(self) -> None:
        """The leaves wait again, since the caller may now ask for a smaller gap."""
        memory, nodes = self._memory, {node.number: node for node in self._unclosed()}
        self._search.offer(memory["x"], "the checkpoint")
        memory["nodes"][:] = sorted(nodes.values())
        memory.update(leaves=[], current=None)

    def _settles(self, bound: float) -> bool:
        """Whether no solution with at least this objective would matter."""
        bound, value = self._search.rounded_up(bound), self._search.value
        return bound >= value or is_within(value, bound, self._wanted)

    def _spent(self) -> Ending | None:
        if self._driver.budget.left() <= 0.0:
            return Ending(bk.Status.TIME_LIMIT, self._driver.budget.reached)
        if self._driver.calls_left() < 1:
            return Ending(
                bk.Status.MAX_CALLS, f"the budget of {self._driver.max_calls} oracle calls is spent"
            )
        return None

    def _try_undivided(self) -> None:
        budget, domain, self._doubt_due = self._driver.budget, self._program.domain, 2.0 * self.nodes
        root = self._tree.nodes[0]._replace(
            bound=self.bound, lower=domain.lower, upper=domain.upper, branch=None
        )
        if self._settles(
            (root := self._by_backend(root, min(DOUBT_SHARE * budget.spent, budget.left()))).bound
        ):
            self._memory["leaves"] = [root._replace(start=(root.start[0], None))]
            self._tree.nodes.clear()

    def _visit(self) -> Ending | None:
        """Replace the next node by its children, or by itself with a better bound; or close it."""
        memory, tree = self._memory, self._tree
        place = chosen_by(self._branching.order, tree.nodes, len(tree.nodes))
        memory["current"] = node = tree.nodes[place]
        tree.pop(place)
        ending = None if self._settles(node.bound) else self._solve(node)
        if (node := memory["current"]) and self._search.rounded_up(node.bound) < self._search.value:
            if ending:
                tree.push(node)
            else:
                memory["leaves"].append(node._replace(start=(node.start[0], None)))
        memory["current"] = None
        return ending

    def _solve(self, node: Node) -> Ending | None:
        """Afterwards the `current` node has its new bound, or is None if other nodes stand for it."""
        memory, ascent, tol = self._memory, self._ascent, self._tolerance(node.bound)
        dual = ascent.dual.within(node.lower, node.upper, self._driver.budget.deadline() + GRACE)
        multipliers, inherited = node.start
        run, bound = ascent.at_node(dual, multipliers, inherited, tol, self._search.cutoff())
        memory["solved"] += 1
        memory["current"] = node = self._tree.solved(node, bound)
        if run.status in _STOPS or (run.status == "max_calls" and self._spent()):
            return Ending(run.status, run.message)
        if self._settles(node.bound):
            return None
        usable = run.status not in ("infeasible", "unbounded") and bound < ascent.cost_limit
        if not usable or (average := dual.convexified(run, self._driver.budget.left())) is None:
            return self._solve_undivided(node)
        self._seek_solutions(dual, run, average)
        if self._settles(node.bound):
            return None
        columns = dual.columns(run, MOST_IDLE) if len(self._tree.nodes) <= CROWD else None
        node = node._replace(start=(run.x, columns))
        children = self._children(node, average, functools.cache(lambda: dual.spreads(run, average)))
        if self._variables.is_nearly_whole(average) and self._tolerance(node.bound) < 0.5 * tol:
            children = [node]  # its gap has shrunk, so solving it more accurately may close it
        if not children:
            return self._solve_undivided(node)
        for child in children:
            self._tree.push(child)
        memory["current"] = None
        return None

    def _tolerance(self, bound: float) -> float:
        gap = (self._search.value - bound) / (1.0 + abs(bound)) if bound > -math.inf else math.inf
        return max(min(GAP_SHARE * gap, ROUGHEST_TOL), 0.1 * self._wanted, tolerances.DUALITY_GAP)

    def _children(self, node: Node, average: Array, spreads: Any) -> list[Node]:
        if not (choice := self._variables.choice(self._tree, node, average, spreads)):
            return []
        candidates, integer = choice
        place = chosen_by(self._branching.rule, candidates, candidates.variables.size)
        tied = self._variables.tied_to(int(candidates.variables[place]))
        children = self._tree.children(node, candidates, place, integer=integer, tied=tied)
        if not integer:  # one of its copies may still be an integer variable
            boxes = [
                attrs.evolve(self._program.domain, lower=each.lower, upper=each.upper).rounded_inwards()
                for each in children
            ]
            children = [
                each._replace(lower=box.lower, upper=box.upper)
                for each, box in zip(children, boxes, strict=True)
            ]
        return [child for child in children if (child.lower <= child.upper).all()]

    def _solve_undivided(self, node: Node) -> Ending | None:
        """For a node that its dual neither closes nor shows how to split, as when its numbers are hard."""
        if self._ascent.is_linear:
            self._memory["current"] = self._by_backend(node, self._driver.budget.left())
        return self._spent()

    def _by_backend(self, node: Node, seconds: float) -> Node:
        """The node with the bound that the backend proves in that time."""
        program, size = self._program, abs(node.bound) if math.isfinite(node.bound) else 0.0
        mip = MIP(
            attrs.evolve(program.domain, lower=node.lower, upper=node.upper), solver=self._driver.solver
        )
        outcome = mip.solve(program.cost, seconds, abs_gap=0.1 * self._wanted * (1.0 + size))
        self._search.offer(next(iter(outcome.points), None), "the solver's own search")
        return node._replace(bound=max(node.bound, outcome.bound + program.constant))

    def _seek_solutions(self, dual: Dual, run: bk.Result, average: Array) -> None:
        search, budget = self._search, self._driver.budget
        if self._variables.is_nearly_whole(average):
            search.offer_rounded(average, budget.left(), "a node")
        elif (began := budget.spent) >= self._heuristics_due:
            search.bound, before = self.bound, search.value
            seconds = min(max(HEURISTIC_SHARE * began, LEAST_SECONDS), budget.left())
            search.finish(average, dual.known(run), run.x, seconds)
            self._rest = REST if search.value < before else 2.0 * self._rest
            self._heuristics_due = budget.spent + self._rest * max(budget.spent - began, LEAST_SECONDS)

    def _report(self) -> None:
        progress, leaves = self._driver.progress, self._memory["leaves"]
        if progress.wanted:
            progress.nodes = self.nodes, len(self._tree.nodes)
            lowest = min([self._tree.bound, *(leaf.bound for leaf in leaves)])
            progress.note(self._search.value, min(self._search.rounded_up(lowest), self._search.value))
        if time.time() >= self._saving_due:
            self._save()

    def _save(self) -> None:
        if checkpoint := self._driver.checkpoint:
            began, self._memory["x"] = time.time(), self._search.x
            checkpoint.save()
            self._saving_due = began + (time.time() - began) / SAVING_SHARE


def _new_memory(root: Node) -> dict[str, Any]:
    """A leaf is not worth splitting at the gap asked for, or cannot be split. Its bound still counts."""
    memory: dict[str, Any] = {
        "leaves": [],
        "current": None,
        "solved": 0,
        "x": None,
        "widest": np.zeros(root.lower.size),
    }
    Tree.planted(memory, root)
    return memory
