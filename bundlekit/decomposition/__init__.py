"""The core beneath `benders`, `stochastic` and `lagrangian`: their solution, and how a block is solved."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
