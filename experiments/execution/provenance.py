"""What a study's results depend on, so that a folder is resumed by its own study alone."""

import ast
import hashlib
import inspect
import json
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from jaxswarm.core.part import Part
from jaxswarm.experiments.execution.record import Record
from jaxswarm.experiments.study.crossing import ProblemEntry, Task
from jaxswarm.experiments.study.plan import Cell, Key, Plan
from jaxswarm.problem import Problem
from jaxswarm.problem.captured import capture_finest
from jaxswarm.run.checkpoint import description, migration
from jaxswarm.run.checkpoint.answers import changed_answer
from jaxswarm.run.host.guarded import guarded
from jaxswarm.run.host.options import Calling


def described(plan: Plan, tasks: Iterable[Task], calling: Calling) -> Plan:
    """`plan` with a description of each problem and algorithm."""
    parts = {
        e.name: e.model_copy(update={"problems": {}, "algorithms": {}}) for e in plan.experiments
    }
    for cell, problem, entry in tasks:
        part = parts[cell.experiment]
        if cell.problem not in part.problems:
            part.problems[cell.problem] = _describe_problem(problem, calling)
        if cell.algorithm not in part.algorithms:
            code = digest(list(_own_code(entry.algorithm)))[:16]
            part.algorithms[cell.algorithm] = description.describe_algorithm(entry.algorithm) | {
                "code": code
            }
    return plan.model_copy(update={"experiments": list(parts.values())})


def _describe_problem(entry: ProblemEntry, calling: Calling) -> dict[str, Any]:
    # Probing costs a compilation, and a name says as much about a built-in problem.
    name = {"built-in name": entry.name if entry.built_in else None}
    with guarded(entry.problem, calling) as probed:
        return name | description.describe_problem(
            entry.problem, None if entry.built_in else probed
        )


def _own_code(setting: Any) -> Iterator[str]:
    """The methods of the user's own parts, without comments and layout."""
    if isinstance(setting, Part):
        for kind in type(setting).__mro__:
            if not kind.__module__.startswith(("jaxswarm.", "builtins")):
                methods = (value for name, value in vars(kind).items() if not name.startswith("__"))
                yield from map(_source, filter(inspect.isfunction, methods))
        setting = list(vars(setting).values())
    for inner in setting if isinstance(setting, tuple | list) else ():
        yield from _own_code(inner)


def _source(function: Any) -> str:
    try:
        return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function))))
    except (OSError, SyntaxError, ValueError):  # typed at a prompt
        constants = [
            value for value in function.__code__.co_consts if isinstance(value, int | float)
        ]
        return f"{function.__code__.co_code.hex()} {function.__code__.co_names} {constants}"


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def definition(plan: Plan, cell: Cell) -> dict[str, Any]:
    """All that decides a cell's results. Titles, tables and baselines may change freely."""
    experiment = plan.experiment(cell.experiment)
    return {
        "seed": plan.seed,
        "precision": plan.precision,
        "runs": cell.runs,
        "max_evals": cell.max_evals,
        "target": cell.target,
        f"problem {cell.problem},": experiment.problems[cell.problem],
        f"algorithm {cell.algorithm},": experiment.algorithms[cell.algorithm],
    }


def difference(stored: Plan, plan: Plan) -> str | None:
    """The first way in which the stored study is another one. It may gain whole experiments."""
    known = {part.name for part in stored.experiments}
    old = {cell.key: cell for cell in stored.cells}
    new = {cell.key: cell for cell in plan.cells if cell.experiment in known}
    for cells, others, verb in ((old, new, "it also has"), (new, old, "it does not have")):
        for name, problem, algorithm in (key for key in cells if key not in others):
            where = f", in {name!r}" if len(known) > 1 else ""
            return f"{verb} {algorithm} on {problem}{where}"
    for key, cell in new.items():
        was, now = migration.job(definition(stored, old[key])), definition(plan, cell)
        if was != now and (found := description.differences(was, now)):
            return found[0]
    return None


def redesigned(plan: Plan) -> list[str]:
    """The algorithms of a stored plan that work in another way today."""
    described = (each for part in plan.experiments for each in part.algorithms.items())
    return sorted({name for name, was in described if migration.job(was) != was})


def changed_answers(
    tasks: Iterable[Task], calling: Calling, records: Mapping[Key, Record]
) -> str | None:
    """The first stored cell whose best points no longer have their stored values."""
    judged: dict[int, Problem] = {}
    for cell, entry, _ in (task for task in tasks if task.cell.key in records):
        problem, record = entry.problem, records[cell.key]
        if id(problem) not in judged:
            judged[id(problem)] = capture_finest(problem) if problem.traceable else problem
        answers = record.x, cell.sign * record.fun, record.violation
        with guarded(judged[id(problem)], calling) as checked:
            change = changed_answer(checked, *answers)
        if change:
            return f"problem {cell.problem}, functions: under {cell.algorithm}, {change}"
    return None


def continuing(stored: Plan, plan: Plan) -> Plan:
    """`plan` with the stored descriptions, which match its own only to rounding."""
    parts, known = [], {part.name: part for part in stored.experiments}
    for part in plan.experiments:
        old = known.get(part.name, part)
        parts.append(
            part.model_copy(update={"problems": old.problems, "algorithms": old.algorithms})
        )
    return plan.model_copy(update={"experiments": parts})
