"""Comparing objects by what they are, where they cannot be compared by value."""

import types
from typing import Any


class Identity:
    """Holds any object as static pytree data, equal only to a holder of the same object."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Identity) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> Any:
        # Each look-up of a method makes a new object, and equal strings need not be one object.
        if isinstance(self.value, types.MethodType):
            return id(self.value.__self__), id(self.value.__func__)
        return self.value if isinstance(self.value, str) else id(self.value)
