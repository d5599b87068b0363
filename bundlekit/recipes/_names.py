"""Reading `method=`."""

import difflib

from bundlekit import recipes
from bundlekit.components.method import Method


def read_method(method: Method | str) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        hint = "; call the recipe to get one" if callable(method) else ""
        raise TypeError(f"method must be a Method or a recipe's name, not {method!r}{hint}")
    if method not in recipes.__all__:
        close = difflib.get_close_matches(method, recipes.__all__, 1)
        hint = f" (did you mean {close[0]!r}?)" if close else ""
        raise ValueError(f"there is no recipe {method!r}{hint}; choose from {', '.join(recipes.__all__)}")
    return getattr(recipes, method)()
