"""The words that people read for columns, levels, arms and contrasts. Programs keep the labels."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from .._validation._labels import label_text

Words: TypeAlias = Mapping[Any, str] | None
_MOST_LISTED = 20


class Names:
    """The words for one result. No two arms or contrasts get the same.

    `arms` are the arms' labels, the control's first. `variable_labels` came from a file, and name
    only columns. The user's `labels` prevail. Those for an arm name nothing else, so a level or a
    column with an arm's label is named as in "male: 1" or "column: 1".
    """

    def __init__(
        self, arms: Iterable[Any] = (), variable_labels: Words = None, labels: Words = None
    ) -> None:
        arms, self._own, self._from_file = tuple(arms), _by_text(labels), _by_text(variable_labels)
        words = {}
        for position, (arm, key) in enumerate(zip(arms, arm_keys(arms), strict=True)):
            spellings = [key, label_text(arm), str(position)] if arms == (0, 1) else [key]
            given = [self._own.pop(each) for each in spellings if each in self._own]
            # A bare number would be read as a figure.
            words[arm] = given[0] if given else f"arm {key}" if key.isdigit() else key
        self.arms = told_apart(words, "arm")  # by their labels

    def __call__(self, column: Any) -> str:
        text = label_text(column)
        own = self._own.get(f"column: {text}") or self._own.get(text)
        return own or self._from_file.get(text, text)

    def level(self, column: Any, level: Any, *, alone: bool = False) -> str:
        """Name a column's level: after the column, unless it stands `alone` beneath it."""
        text = label_text(level)
        words = self._own.get(text, text)
        usual = words if alone else f"{self(column)}: {words}"
        return self._own.get(f"{label_text(column)}: {text}", usual)

    def contrasts(
        self, contrasts: Mapping[str, Mapping[Any, float]], sign: str = "-"
    ) -> dict[str, str]:
        """Name contrasts, given each one's weights on the arms.

        One arm against another is named by the arms' words, with `sign` between them. If all are
        of that kind they come in the order of the arms, and otherwise in the user's.
        """
        words, pairs = {}, {}
        for label, weights in contrasts.items():
            words[label] = label
            if pair := compared_pair(label, weights):
                words[label] = f" {sign} ".join(self.arms[arm] for arm in pair)
                pairs[label] = [list(self.arms).index(arm) for arm in pair[::-1]]
        order = sorted(pairs, key=pairs.__getitem__) if len(pairs) == len(words) else words
        return told_apart({key: self._own.get(key, words[key]) for key in order}, "contrast")


def compared_pair(label: str, weights: Mapping[Any, float]) -> tuple[Any, Any] | None:
    """Return the two arms of a contrast that is one less the other, and has no name of its own."""
    if sorted(weights.values()) != [-1, 1]:
        return None
    second, first = sorted(weights, key=weights.__getitem__)
    return (first, second) if label == f"{label_text(first)} - {label_text(second)}" else None


def _by_text(words: Words) -> dict[str, str]:
    return {label_text(name): str(text) for name, text in (words or {}).items() if text}


def told_apart(words: Mapping[Any, str], noun: str, taken: Iterable[str] = ()) -> dict[Any, str]:
    """Add its label to words that several things share, or `noun` where that does not tell."""
    used = set(taken)
    uses, distinct = Counter([*used, *words.values()]), {}
    for label, text in words.items():
        if uses[text] > 1 and label_text(label) != text:
            text += f" ({label_text(label)})"
        while text in used:
            text += f" ({noun})"
        used.add(text)
        distinct[label] = text
    return distinct


def arm_keys(labels: Iterable[Any]) -> list[str]:
    """Spell the arms' labels, the control's first. Arms 0 and 1 are "control" and "treated"."""
    labels = tuple(labels)
    return ["control", "treated"] if labels == (0, 1) else list(map(label_text, labels))


def capital(text: str) -> str:
    """Give text a capital, and leave its other letters as they are."""
    return text[:1].upper() + text[1:]


def listing(items: Iterable[Any]) -> str:
    """Join items as in ``a, b and c``. The end of a long list is counted, not spelt out."""
    texts = [label_text(item) for item in items]
    if len(texts) > _MOST_LISTED + 1:
        texts[_MOST_LISTED:] = [f"{len(texts) - _MOST_LISTED:,} others"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))
