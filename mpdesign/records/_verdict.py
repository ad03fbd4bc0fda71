"""What verifying found: each check, and the verdict that they add up to."""

from dataclasses import dataclass
from typing import Literal, TypedDict

Subject = Literal["record", "assignment", "baseline", "pilot", "strata", "scores"]
# Whether a check passed, or None where it could not be made, and on what grounds.
Result = tuple[bool | None, str]
# The first check that fails sets the verdict.
_FAULTS = {
    "record": ("record_edited", "Edited: the record is not as it was written."),
    "assignment": ("assignment_edited", "Edited: the assignment is not the one that was drawn."),
    "baseline": ("inputs_changed", "Inputs changed: this is not the baseline that was used."),
    "pilot": ("inputs_changed", "Inputs changed: this is not the pilot that was used."),
    "strata": ("strata_not_closest", "Not the design's strata: they fail its check."),
    "scores": ("record_edited", "Edited: the draw balanced something else than this baseline."),
}
_FAITHFUL = ("faithful", "Faithful: the assignment follows from these inputs and its seed.")
_PARTLY = ("partly_checked", "Faithful as far as it could be checked.")
_MARKS = {True: "ok", False: "FAILED", None: "not checked"}


class Check(TypedDict):
    """A result, with its subject."""

    subject: Subject
    passed: bool | None
    grounds: str


@dataclass(frozen=True, repr=False)
class Verification:
    """What :func:`verify_assignment` found. It is true unless a check failed.

    Attributes
    ----------
    verdict : str
    checks : list of dict
    created, seed, sha256
        The record's time, seed and checksum, or None if it could not be opened. A record that grows
        has no one seed.
    """

    checks: list[Check]
    created: str | None = None
    seed: int | None = None
    sha256: str | None = None

    @property
    def verdict(self) -> str:
        """The outcome of all checks, in a word."""
        return self._conclusion()[0]

    def _conclusion(self) -> tuple[str, str]:
        faults = (_FAULTS[each["subject"]] for each in self.checks if each["passed"] is False)
        return next(faults, _FAITHFUL if all(each["passed"] for each in self.checks) else _PARTLY)

    def __bool__(self) -> bool:
        return all(each["passed"] is not False for each in self.checks)

    def __repr__(self) -> str:
        lines = [
            f"{each['subject'].capitalize():12}{_MARKS[each['passed']]}: {each['grounds']}"
            for each in self.checks
        ]
        if self.sha256:
            drawn = f"Drawn at {self.created} with seed {self.seed}."
            lines += ["", f"Begun at {self.created}." if self.seed is None else drawn]
            lines.append(f"Record checksum: {self.sha256}")
        return "\n".join([*lines, "", self._conclusion()[1]])
