"""Turning what a simulator returns into named numbers."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from tailcouple.errors import Crash


def named_outputs(returned: Any) -> dict[str, float]:
    """A number as `y`, a sequence as `y_1`, `y_2`, ..., and a mapping by its own names."""
    if isinstance(returned, Mapping):
        named = {str(name): value for name, value in returned.items()}
    elif getattr(returned, "ndim", 0) or (
        isinstance(returned, Sequence) and not isinstance(returned, str | bytes)
    ):
        named = {f"y_{i}": value for i, value in enumerate(returned, 1)}
    else:
        named = {"y": returned}
    if not named:
        raise Crash(f"the simulator returned {returned!r}, which holds no number", "unreadable")
    return {name: _number(name, value) for name, value in named.items()}


def _number(name: str, value: Any) -> float:
    if value is None:
        raise Crash(f"{name} is None")
    try:
        # tolist, unlike item, gives None for a masked value.
        plain = value.tolist() if hasattr(value, "tolist") else value
        while isinstance(plain, list) and len(plain) == 1:
            plain = plain[0]
        if isinstance(plain, bool | str | bytes):
            raise TypeError
        number = float(plain)
    except (TypeError, ValueError, OverflowError):
        raise Crash(f"{name} is {value!r:.80}, which is not a number", "unreadable") from None
    if not math.isfinite(number):
        raise Crash(f"{name} is {number}")
    return number
