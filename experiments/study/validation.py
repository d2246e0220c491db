"""The base of everything that is read from a study file or a result folder."""

import difflib
import typing
from collections.abc import Collection, Iterable
from typing import Annotated, Any, TypeVar

import pydantic


def _whole(value: Any) -> Any:
    """Let 2e5 stand for 200000."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _listed(value: Any) -> Any:
    """Let one entry stand for a list of one."""
    return [value] if isinstance(value, str | dict | int | float) else value


Whole = Annotated[int, pydantic.BeforeValidator(_whole), pydantic.Field(ge=0)]
Count = Annotated[int, pydantic.BeforeValidator(_whole), pydantic.Field(ge=1)]
OneOrMore = pydantic.BeforeValidator(_listed)


class Model(pydantic.BaseModel):
    """A record that refuses unknown keys and converts no text to a number."""

    model_config = pydantic.ConfigDict(
        extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, content: Any) -> Any:
        if isinstance(content, dict) and cls.model_config["extra"] == "forbid":
            content = respelt(content, cls.model_fields)
            for key in content:
                if key not in cls.model_fields:
                    raise ValueError(unknown_key(key, cls.model_fields))
        return content


def respelt(content: dict[str, Any], valid: Collection[str]) -> dict[str, Any]:
    """With `Runs` as `runs`, and `max-evals` as `max_evals`, where those are `valid`."""
    found = {}
    for key, value in content.items():
        plain = key.lower().replace("-", "_")
        name = plain if plain in valid else key
        if name in found:
            raise ValueError(f"the key {name!r} is given twice, in different spellings")
        found[name] = value
    return found


def unknown_key(key: str, valid: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(key.lower(), list(valid), n=1, cutoff=0.4)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return f"unknown key {key!r}; {hint}The keys are: {', '.join(valid)}"


M = TypeVar("M", bound=Model)


def read(model: type[M], content: Any) -> M:
    """Check parsed TOML or JSON against `model`; a ValueError names the key at fault."""
    try:
        return model.model_validate(content)
    except pydantic.ValidationError as error:
        raise ValueError(_explain(error.errors()[0])) from None


def _explain(fault: typing.Mapping[str, Any]) -> str:
    place = "".join(
        f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]
    )
    place = place.removeprefix(".")
    if fault["type"] == "missing":
        return f"the key {place!r} is missing"
    if fault["type"] == "value_error":
        return f"{place + ': ' if place else ''}{fault['ctx']['error']}"
    wanted = "should be a table" if fault["type"] == "model_type" else fault["msg"]
    return f"{place or 'the content'} {wanted.removeprefix('Input ')}; got {fault['input']!r:.80}"
