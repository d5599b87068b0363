"""The command `solve`, for a model that Benders decomposition takes."""

import argparse
from pathlib import Path
from typing import Any

from bundlekit import benders
from bundlekit._cli.summary import (
    Summary,
    is_network_file,
    number,
    outcome_lines,
    run_keywords,
    variable_lines,
)
from bundlekit._programs.adapters.base import VARIABLE
from bundlekit.benders._models import read_model, read_network
from bundlekit.formats.text import FormatError, printable


def _saved(network: Any, solution: benders.Solution, path: Path | None) -> str:
    """Write the solved network, and say what has become of it. The file appears only once it is whole."""
    if solution.x is None:
        return "there is no solution, so no network is saved"
    if path is None:
        return "the solved network is not saved; to keep it, add --output FILE.nc"
    draft = path.with_name(f"{path.name}.partial")
    try:
        network.export_to_netcdf(draft)
        draft.replace(path)
    except OSError as error:
        raise FormatError(path, None, f"cannot write the network: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)
    return f"the solved network is saved as {printable(str(path))}"


def solve_model(arguments: argparse.Namespace) -> Summary:
    for option in "others", "samples", "format", "instance", "decomposition":
        if getattr(arguments, option):
            raise ValueError(
                f"Benders decomposition takes no {'more files' if option == 'others' else f'--{option}'}"
            )
    network = read_network(Path(arguments.file)) if is_network_file(arguments) else None
    model, wanted = read_model(arguments.file if network is None else network), arguments.complicating
    solution = benders.solve(model, complicating=wanted, workers=arguments.workers, **run_keywords(arguments))
    values = plan = None
    if solution.x is not None:
        values = dict(zip(model.names(VARIABLE), solution.x.tolist(), strict=True))
        shown = model.select(wanted, VARIABLE) if wanted else model.periods(model.usual_periods) < 0
        plan = {name: value for (name, value), chosen in zip(values.items(), shown, strict=True) if chosen}
    fields = {"bound": number(solution.bound), "objective": number(solution.objective), "solution": values}
    lines = [
        f"{solution.status}: {printable(solution.message)}",
        *outcome_lines(solution.bound, solution.objective),
        *variable_lines(plan),
    ]
    if network is not None:
        lines.append(_saved(network, solution, arguments.output))
    return Summary(
        solution.status,
        fields | {"message": solution.message, "structure": solution.structure},
        lines,
        solution.run,
    )
