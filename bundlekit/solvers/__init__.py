"""The solvers of linear and integer programs that `solver=` takes, and the contract for one of your own."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
