"""`jaxswarm pareto`: the front of one problem, as a summary, a CSV file or a picture."""

from pathlib import Path
from typing import Any

from jaxswarm import algorithms
from jaxswarm.api.pareto import pareto
from jaxswarm.experiments.cli.solve_command import (
    check_picture,
    printing_aside,
    read_setting,
    save_picture,
)
from jaxswarm.experiments.study.crossing import printable
from jaxswarm.experiments.study.loader import Sources
from jaxswarm.problems import truss
from jaxswarm.results.fronts import Fronts

_STANDARD_OUTPUT = Path("-")


def run(
    source: str,
    algorithm_source: str | None,
    settings: list[str],
    options: dict[str, Any],
    table: Path | None,
    picture: Path | None,
) -> None:
    if picture is not None:
        check_picture(picture)
    if table is not None and (table.is_dir() or not table.parent.is_dir()):
        raise ValueError(f"--csv takes a file in a folder that exists, or -; got {table}")
    # Neither the summary nor what the user's code prints may end up inside the table.
    with printing_aside(table == _STANDARD_OUTPUT):
        sources, names = Sources(), None
        name, problem = sources.problem(source, {})
        if truss.truss_of(problem) is not None:
            problem, names = truss.trade_off(problem), ["weight", "deflection"]
        if problem.objectives == 1:
            raise ValueError(f"{name} has one objective: use `jaxswarm solve`")
        method, algorithm = sources.algorithm(
            algorithm_source or algorithms.PARETO_DEFAULT, dict(map(read_setting, settings))
        )
        result = pareto(problem, algorithm, **options)
        print(f"{printable(name)}, by {method}\n{result}")
    if table == _STANDARD_OUTPUT:
        print(result.front.to_csv(), end="")
    elif table is not None:
        result.front.to_csv(table)
    if picture is not None:
        _draw(result, names, picture)
    if "interrupted" in result.status:
        raise KeyboardInterrupt


def _draw(result: Fronts, names: list[str] | None, picture: Path) -> None:
    from matplotlib.figure import Figure

    from jaxswarm.experiments.reporting import front_picture

    figure = Figure(layout="constrained")
    fronts, labels = front_picture.read(result, names)
    front_picture.draw(front_picture.new_axes(figure, len(labels)), fronts, labels)
    save_picture(figure, picture)
