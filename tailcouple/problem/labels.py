"""What is shown of a study, and changes nothing else."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from tailcouple.problem.inputs.joint import JointLaw
from tailcouple.problem.settings import checked


@dataclass(frozen=True)
class Labels:
    """A study's, or its simulator's: `title` is then the solver's name, and `description` its
    command. `units` and `descriptions` are by the name of an input or an output."""

    title: str = ""
    description: str = ""
    units: dict[str, str] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, law: JointLaw, title: Any, description: Any, units: Any) -> "Labels":
        """A study's, from what the user gave. Each may be None."""
        return cls(
            checked(str | None, title, "title") or "",
            checked(str | None, description, "description") or "",
            law.units | dict(checked(Mapping[str, str] | None, units, "units") or {}),
            dict(law.descriptions),
        )

    def adding(self, other: "Labels") -> "Labels":
        """With the units and descriptions that only `other` has."""
        units, descriptions = other.units | self.units, other.descriptions | self.descriptions
        return replace(self, units=units, descriptions=descriptions)


def one_line(text: str) -> str:
    """A user's text, without the characters that a terminal would obey."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(text.split()))
