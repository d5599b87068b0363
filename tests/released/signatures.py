"""The public names of the installed package, each with its parameters."""

import enum
import inspect

import attrs

import bundlekit as bk

MODULES = "components", "recipes", "stochastic", "lagrangian", "plots", "testing", "problems", "formats"
_MARKS = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}


def parameters(function):
    """As `name` or `name=default`, with * if it is keyword-only, and ... or ** if it takes many."""

    def default(value):
        if value is inspect.Parameter.empty:
            return ""
        return f"={value.__name__ if inspect.isfunction(value) else repr(value)}"

    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:  # a built-in exception's
        return ""
    return "; ".join(_MARKS.get(own.kind.name, "") + own.name + default(own.default) for own in listed)


def public_api():
    api = {}
    for prefix, module in {"": bk, **{f"{name}.": getattr(bk, name) for name in MODULES}}.items():
        for name in module.__all__:
            value = getattr(module, name)
            api[prefix + name] = (
                parameters(value) if callable(value) and not isinstance(value, enum.EnumType) else ""
            )
            if inspect.isclass(value):
                api |= {f"{prefix}{name}.{member}": own for member, own in _members(value).items()}
    return api


def _members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("bundlekit")]
    names = {name for base in ours for name in vars(base)}
    names |= {field.name for field in attrs.fields(kind)} if attrs.has(kind) else set()
    members = {name: getattr(kind, name, None) for name in sorted(names) if not name.startswith("_")}
    return {name: parameters(own) if inspect.isfunction(own) else "" for name, own in members.items()}
