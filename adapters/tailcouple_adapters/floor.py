"""A wood floor under a uniform load: a beam on springs, in the manner of McCutcheon (1984)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

import tailcouple as tc

Positive = Annotated[float, Field(strict=True, gt=0, allow_inf_nan=False)]


@dataclass(frozen=True, kw_only=True)
class Floor:
    """Joist deflections in inches, from the joists' MOEs in psi, in order across the floor.

    Lengths are in inches. Each joist is a spring, and the sheathing is one simply supported beam
    across them all.
    """

    span: Positive = 144.0
    spacing: Positive = 16.0
    width: Positive = 1.5
    depth: Positive = 7.25
    thickness: Positive = 0.75
    sheathing_moe: Positive = 1.5e6
    load_psf: Positive = 40.0

    def __call__(self, /, **moe: float) -> dict[str, float]:
        for name, value in moe.items():
            if not value >= 0:
                raise tc.Crash(f"{name} is {value:g} psi, but a joist's MOE cannot be negative")
        deflections = self.deflections(list(moe.values()))
        return {f"deflection_{j}": float(y) for j, y in enumerate(deflections, 1)}

    def deflections(self, moe: ArrayLike) -> np.ndarray:
        """The same for many floors at once, with the joists along the last axis."""
        springs = 384 * np.asarray(moe) * (self.width * self.depth**3 / 12) / (5 * self.span**3)
        joists = springs.shape[-1]
        length, x = (joists + 1) * self.spacing, np.arange(1, joists + 1) * self.spacing
        rigidity = self.sheathing_moe * self.span * self.thickness**3 / 12
        line_load = self.load_psf / 144 * self.span
        unsupported = line_load * x * (length**3 - 2 * length * x**2 + x**3) / (24 * rigidity)
        left, right = np.minimum.outer(x, x), length - np.maximum.outer(x, x)
        flexibility = left * right * (length**2 - left**2 - right**2) / (6 * rigidity * length)
        # Each spring pushes the beam back by its stiffness times its own deflection.
        return np.linalg.solve(np.eye(joists) + flexibility * springs[..., None, :], unsupported)


@tc.hookimpl
def tailcouple_simulators() -> dict[str, Callable[..., Any]]:
    return {"floor": Floor}
