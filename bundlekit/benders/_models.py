"""Whatever the caller has as a model, behind an adapter."""

import os
from pathlib import Path
from typing import Any

from bundlekit._programs.adapters import adapter_for, is_network
from bundlekit._programs.adapters.base import Adapter
from bundlekit._programs.linear import LinearProgram
from bundlekit.formats._linear import parse_model
from bundlekit.formats.text import FormatError, ending_of, read_text, warn_of

NETWORK = ".nc"


def read_model(model: Any, **options: Any) -> Adapter:
    """The `options` are for a network, and count unless they are None."""
    options = {name: value for name, value in options.items() if value is not None}
    if isinstance(model, str | os.PathLike):
        model = read_network(Path(model)) if ending_of(Path(model)) == NETWORK else _read_program(Path(model))
    if options and not is_network(model):
        raise ValueError(f"{next(iter(options))}= is for a PyPSA network, and this model is none; drop it")
    if isinstance(model, Adapter | LinearProgram):
        return model if isinstance(model, Adapter) else Adapter(model)
    if (adapter := adapter_for(model, **options)) is None:
        kinds = "a model of PyPSA, linopy or Pyomo, a path, or the result of from_arrays"
        raise TypeError(f"model must be {kinds}, not {type(model).__name__}")
    return adapter


def _read_program(path: Path) -> LinearProgram:
    parsed = parse_model(read_text(path))
    warn_of(parsed.notes.values())
    return parsed.program


def read_network(path: Path) -> Any:
    try:
        import pypsa
    except ImportError:
        raise FormatError(path, None, "reading a network needs PyPSA: install bundlekit[pypsa]") from None
    if not path.is_file():
        raise FormatError(path, None, "cannot read the file: there is none of that name")
    try:
        with pypsa.option_context("general.allow_network_requests", False):  # or it looks for an update
            return pypsa.Network(path.absolute())
    except Exception as error:
        raise FormatError(path, None, f"PyPSA cannot read this network: {error}") from None
