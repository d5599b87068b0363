"""From the caller's arguments to all that a run needs before its first oracle call."""

from typing import Any

from bundlekit.core.answer import Evaluation
from bundlekit.core.clock import Clock
from bundlekit.core.state import State
from bundlekit.master.solvers import MasterSolvers
from bundlekit.method import Method
from bundlekit.oracles.source import Source
from bundlekit.run import arguments, warm
from bundlekit.run.fences import Fences
from bundlekit.run.fit import fit
from bundlekit.run.monitor import Monitor
from bundlekit.run.options import Options


class Setup:
    """Checks the arguments. After `open`, it also holds the run's master, fences and monitor."""

    def __init__(self, oracle: Any, x0: Any, method: Method, options: Options) -> None:
        self.start, self.sign, self._options = arguments.read_vector(x0, "x0"), options.sign, options
        n = self.start.size
        linear, by_oracle = arguments.split_constraints(options.constraints)
        domain = arguments.read_domain(n, options.bounds, linear)
        self.domain = arguments.read_integrality(domain, options.integrality)
        self.tol, self.bound, self.callback = (
            options.read_tol(),
            options.read_bound(),
            options.read_callback(),
        )
        self.source = Source(oracle, options.coarse, by_oracle, n, self.sign)
        self.clock = Clock(options.read_time_limit())
        max_calls = options.read_max_calls(n)
        self.method, self.traits = fit(method, self.source.traits, self.domain, options.convex)
        self.monitor = Monitor(self.method, self.source, max_calls, self.clock)
        self.partition = arguments.read_partition(self.method.model, self.traits)
        self._legacy = warm.read_warm_start(options.warm_start, self.traits, self.sign)

    def open(self) -> None:
        """Start the workers and, while they load, the master solver."""
        self.source.open(self.partition, self._options.read_workers(), self._options.executor)
        self.master = MasterSolvers(self.domain, self._options.master, self.clock)
        self.fences = Fences(self.master)
        self.clock.start()

    def new_state(self, first: Evaluation) -> State:
        keywords: dict[str, Any] = {
            "bound": self.bound,
            "tol": self.tol,
            "sign": self.sign,
            "coarse": self.source.coarse,
        }
        return State(first, self.traits, self.master, **keywords)

    def with_earlier_cuts(self, first: Evaluation) -> Evaluation:
        return warm.enrich(first, self._legacy, self.traits, self.partition) if self._legacy else first
