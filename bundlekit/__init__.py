"""Bundle methods: minimise a nonsmooth function that is known only through an oracle."""

import lazy_loader

__version__ = "0.2.0"

# A worker process needs a few private modules. Importing the rest would double its time to start.
__getattr__, _, _names = lazy_loader.attach_stub(__name__, __file__)
# Without their extras, these two modules would break `help` and `import *`.
__all__ = [name for name in _names if name not in ("plots", "testing")]


def __dir__() -> list[str]:
    return __all__
