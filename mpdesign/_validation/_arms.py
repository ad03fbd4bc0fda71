"""The arms of a trial: their labels, and which of them is the control."""

from typing import Any

import numpy as np

from .._utils._messages import Either, Message, Option, first_few, notify, refusal, suggest
from ._labels import Coded, find_label, label_number, label_text
from ._parameters import about, bad_argument


def unpack_treatment(treatment: Any, control: Any = None) -> tuple[Any, Any]:
    """Return the column of arms and the control's label. An Assignment brings its own control."""
    # Asked of the type, since a table's columns are attributes too.
    if not hasattr(type(treatment), "control"):
        return treatment, control
    return treatment.treatment, treatment.control if control is None else control


def names_control(label: object) -> bool:
    """Tell whether a label says by itself that its arm is the control."""
    return label_number(label) == 0 or str(label).strip().casefold() == "control"


def find_control(control: Any, arms: Any, name: str = "treatment") -> int:
    """Find the control arm: the one named, or else the one labelled 0, False or "control"."""
    if control is None:
        found = [i for i, arm in enumerate(arms) if names_control(arm)]
        if len(found) == 1:
            return found[0]
        fault = f"has the arms {first_few(map(label_text, arms))}, and nothing says which is the "
        remedy = Message("control. Name it with ", Option("control"), ".")
        raise bad_argument(name, fault, remedy, kind="no_control")
    if (position := find_label(control, arms)) is None:
        order = " If those are strata, the order of the arguments is (Y, D, strata)."
        raise refusal(
            Option("control", control),
            Either(f" is not an arm in {name}", " is not an arm"),
            f": no unit has it. {suggest(control, map(label_text, arms))}",
            Either(order if name == "D" else ""),
        )
    return position


def control_first(coded: Coded, control: Any, name: str = "treatment") -> Coded:
    """Renumber two or more arms so that the control is 0, and the others keep their order."""
    arms, labels = coded
    if len(labels) < 2:
        fault = f"has one arm only ({label_text(labels[0])}): there is nothing to compare."
        raise bad_argument(name, fault)
    position = find_control(control, labels, name)
    order = np.argsort(np.arange(len(labels)) != position, kind="stable")
    return np.argsort(order)[arms], labels[order]


def notify_not_binary(values: np.ndarray, name: str, consequence: str) -> None:
    """Say so if a column that stands for no and yes holds anything but 0, 1 and gaps."""
    if ((values != 0) & (values != 1) & ~np.isnan(values)).any():
        found = first_few(f"{value:g}" for value in np.unique(values[~np.isnan(values)]))
        remedy = "If they are codes, recode yes as 1, no as 0 and anything else as missing."
        fault = f"holds {found}, not only 0 and 1. {consequence} {remedy}"
        notify(about(name, fault), kind="not_binary")
