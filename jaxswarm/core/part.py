"""The base of algorithms and their parts: frozen settings that are also a pytree."""

import dataclasses
import functools
import re
from typing import Any, Self, dataclass_transform

import jax

from jaxswarm.support import checks

_STATIC_ANNOTATION = re.compile(r"(int|bool|str)( \| None)?|(typing\.)?Final\b.*")


@functools.cache  # parts are flattened at every call of a compiled program
def _is_declared_static(field: dataclasses.Field[Any]) -> bool:
    annotation = field.type.__name__ if isinstance(field.type, type) else str(field.type)
    return _STATIC_ANNOTATION.fullmatch(annotation) is not None


def _is_static(field: dataclasses.Field[Any], value: Any) -> bool:
    if _is_declared_static(field) or isinstance(value, str):
        return True
    return callable(value) and not isinstance(value, Part)


def is_foreign(setting: Any, functions: bool = False) -> bool:
    """Whether a setting holds a part that jaxswarm did not write, or else `functions`."""
    if isinstance(setting, Part):
        is_ours = type(setting).__module__.startswith("jaxswarm.")
        return not is_ours or is_foreign(vars(setting), functions)
    if isinstance(setting, dict | tuple | list):
        items = setting.values() if isinstance(setting, dict) else setting
        return any(is_foreign(item, functions) for item in items)
    return functions and callable(setting)


@dataclass_transform(frozen_default=True)
class Part:
    """Subclasses become frozen dataclasses and pytrees.

    Fields annotated `int`, `bool`, `str` or `Final`, and functions, are static: they shape the
    program. Every other number is traced, so it can be swept or differentiated, and a new value
    needs no new compilation. `__post_init__` checks the settings.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True)(cls)
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    def _flatten(self: Any) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        traced, static = [], []
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if _is_static(field, value):
                static.append((field.name, value))
            else:
                traced.append((jax.tree_util.GetAttrKey(field.name), value))
        return traced, (tuple(key.name for key, _ in traced), tuple(static))

    @classmethod
    def _unflatten(cls, layout: tuple[Any, ...], values: Any) -> Self:
        part = object.__new__(cls)
        vars(part).update(zip(layout[0], values, strict=True), **dict(layout[1]))
        return part

    def replace(self: Any, **changes: Any) -> Any:
        """A copy with some fields changed."""
        names = [field.name for field in dataclasses.fields(self)]
        what = f"field of {type(self).__name__}"
        changes = {checks.lookup(name, names, what): value for name, value in changes.items()}
        return dataclasses.replace(self, **changes)

    def _whole(self, name: str, least: int, multiple_of: str = "") -> None:
        """Check a size, and store it as an int even if it came as 50.0."""
        size = vars(self)[name] = checks.whole_number(name, getattr(self, name), least)
        if multiple_of and size % (group := getattr(self, multiple_of)):
            raise ValueError(
                f"{name} must be a multiple of {multiple_of}={group}, so at least "
                f"{size + -size % group}; got {size}"
            )
