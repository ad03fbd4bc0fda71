"""Errors and notices: their kinds, the options that they name, and the wording that they share.

A message is read in Python and at the command line, which name things differently. It is therefore
built from parts, and each interface spells those its own way. No code reads a sentence::

    raise refusal("The workbook has 3 sheets. Pass ", Option("sheet", "2024"), ".")
    notify(cause, Message.fill(" Name them in {clusters}, or pass {id}.", id="row"), kind="repeats")

A public call runs under `gather_notices`, and so gives each kind of notice once.
"""

import difflib
import inspect
import traceback
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from itertools import islice, takewhile
from string import Formatter


@dataclass(frozen=True)
class Option:
    """An argument, with the value to give it: ``sheet='A'`` in Python, ``--sheet A`` as a flag.

    Without a value it is ``sheet=``. With `bare`, as the subject of a sentence, it is ``sheet``.
    """

    name: str
    value: object = ...
    bare: bool = False

    def __str__(self) -> str:
        if self.value is ...:
            return self.name if self.bare else f"{self.name}="
        return f"{self.name}={self.value!r}"


@dataclass(frozen=True)
class Either:
    """Words that differ between Python and the command line, such as a remedy that only one has."""

    python: str
    command: str = ""

    def __str__(self) -> str:
        return str(self.python)


@dataclass(frozen=True)
class About:
    """What a notice concerns, as in ``'income' (cash - control: F = 3.1)``.

    Notices that differ only in this part are merged into one, which lists them all.
    """

    name: str
    where: str = ""
    figures: str = ""

    def __str__(self) -> str:
        details = ": ".join(filter(None, [self.where, self.figures]))
        return f"{self.name} ({details})" if details else self.name


@dataclass(frozen=True)
class Advice:
    """A pointer to a further analysis, left out for a caller who has asked for `option` already."""

    option: str
    words: str

    def __str__(self) -> str:
        return str(self.words)


@dataclass(frozen=True)
class Example:
    """One case that stands for all of its kind, so that a call gives only the first."""

    words: str

    def __str__(self) -> str:
        return str(self.words)


_Marked = Option | Either | About | Advice | Example
Part = str | _Marked


class Message(str):
    """Text as Python spells it, which remembers its parts. A part may itself be a Message."""

    parts: tuple[Part, ...]
    # What the message is about, for code that must tell it from others of its exception's class.
    kind: str | None

    def __new__(cls, *parts: Part, kind: str | None = None) -> "Message":
        self = super().__new__(cls, "".join(map(str, parts)))
        self.parts, self.kind = parts, kind
        return self

    @classmethod
    def fill(cls, template: str, /, **values: object) -> "Message":
        """Put an Option in the place of each ``{name}``, or ``{name:value}``, of a fixed text.

        Its value is the keyword of that name, if any. One that is a part already stays so.
        Users' own words, which may have braces, belong outside the template.
        """
        parts: list[Part] = []
        for words, name, shown, _ in Formatter().parse(template):
            parts.append(words)
            if name:
                value = shown or values.get(name, ...)
                parts.append(value if isinstance(value, Message | _Marked) else Option(name, value))
        return cls(*parts)

    @classmethod
    def of(cls, raised: BaseException) -> "Message":
        """Return the message of an error or a notice, with its parts if it has any."""
        first = raised.args[0] if len(raised.args) == 1 else None
        return first if isinstance(first, cls) else cls(str(raised))

    def for_command(self, flag: Callable[[Option], str]) -> str:
        """Spell the message for the command line, where `flag` spells an option."""

        def spell(part: Part) -> str:
            if isinstance(part, Either):
                return spell(part.command)
            if isinstance(part, Advice | Example):
                return spell(part.words)
            if isinstance(part, Message):
                return "".join(map(spell, part.parts))
            return flag(part) if isinstance(part, Option) else str(part)

        return spell(self)


def refusal(*parts: Part, kind: str | None = None) -> ValueError:
    return ValueError(Message(*parts, kind=kind))


class MPDesignWarning(UserWarning):
    """A notice of something imputed, merged or doubtful that the researcher should know.

    Attributes
    ----------
    kind : str
        What the notice is about, such as "imputed_covariates". Wording may change; kinds stay.

    Examples
    --------
    Turn every notice into an error:

    >>> import warnings
    >>> import mpdesign as mp
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", mp.MPDesignWarning)
    """

    @property
    def kind(self) -> str | None:
        """What the notice is about."""
        return Message.of(self).kind


@dataclass(frozen=True)
class _Gathering:
    """The notices that wait for the end of a call, and those that it has given already."""

    waiting: list[Message] = field(default_factory=list)
    given: list[Message] = field(default_factory=list)
    done: frozenset[str] = frozenset()
    is_held: bool = False


_GATHERING: ContextVar[_Gathering | None] = ContextVar("gathering", default=None)
_PASSED_OVER = ("mpdesign", "sklearn", "joblib", "contextlib")
_MOST_NAMED, _MOST_DETAILED = 20, 3
_ONE_FOLD = " (This is from one fold of a cross-validation, and is not repeated for the others.)"


def notify(*parts: Part, kind: str | None) -> None:
    """Issue a notice, or leave it with the call that is gathering them."""
    if (gathering := _GATHERING.get()) is None:
        _warn(Message(*parts, kind=kind))
    else:
        wanted = (p for p in parts if not (isinstance(p, Advice) and p.option in gathering.done))
        gathering.waiting.append(Message(*wanted, kind=kind))


def _warn(notice: Message) -> None:
    """Warn at the first caller outside this package and scikit-learn, and once in a search."""
    frames = [frame for frame, _ in traceback.walk_stack(inspect.currentframe())]
    modules = [frame.f_globals.get("__name__", "") for frame in frames]
    callers = zip(frames, modules, strict=True)
    searches = [frame for frame, module in callers if module.startswith("sklearn.model_selection")]
    folds = [frame for frame in searches if frame.f_code.co_name.startswith("_fit_and_")]
    given: set[str | None] = set()
    if searches:
        # A search clones its estimator and resets Python's record of warnings for every fit, so
        # only its own frame lasts as long as it does. A worker sees no search, only its folds.
        owner = frames[-1] if searches[-1] in folds else searches[-1]
        given = owner.f_locals.setdefault("__mpdesign_notices__", given)
    if notice.kind not in given:
        level = 1 + len(list(takewhile(lambda name: name.startswith(_PASSED_OVER), modules)))
        notice = Message(*notice.parts, _ONE_FOLD, kind=notice.kind) if folds else notice
        warnings.warn(MPDesignWarning(notice), stacklevel=level)
        given.add(notice.kind)


@contextmanager
def _gathering(gathering: _Gathering) -> Iterator[list[Message]]:
    token = _GATHERING.set(gathering)
    try:
        yield gathering.waiting
    finally:
        _GATHERING.reset(token)


def held_notices() -> AbstractContextManager[list[Message]]:
    """Collect the notices of a block in a list, and issue none."""
    return _gathering(_Gathering(done=(_GATHERING.get() or _Gathering()).done, is_held=True))


@contextmanager
def gather_notices(done: Iterable[str] = ()) -> Iterator[None]:
    """Give each kind of notice once, at the end of a block or of the function that this decorates.

    The outermost block merges them. `done` names the options whose `Advice` to leave out.
    """
    outer = _GATHERING.get()
    gathering = outer or _Gathering()
    with _gathering(replace(gathering, done=gathering.done | set(done))):
        try:
            yield
        finally:
            if outer is None:
                give_notices()


def give_notices() -> None:
    """Give what has been gathered so far, as before a long wait. Held notices stay held."""
    if (gathering := _GATHERING.get()) and not gathering.is_held:
        notices = merge_notices(gathering.waiting, gathering.given)
        gathering.waiting.clear()
        gathering.given.extend(notices)
        for notice in notices:
            _warn(notice)


def notices_so_far() -> list[Message]:
    """Return the notices of this call, whether or not they have been given yet."""
    gathering = _GATHERING.get() or _Gathering()
    return gathering.given + merge_notices(gathering.waiting, gathering.given)


def merge_notices(notices: Iterable[Message], given: Sequence[Message] = ()) -> list[Message]:
    """Return one notice of each kind, without what adds nothing to those `given` already."""
    by_kind: dict[str | None, list[tuple[Part, ...]]] = {}
    for notice in notices:
        earlier = [each for each in given if each.kind == notice.kind]
        is_example = any(isinstance(part, Example) for part in notice.parts)
        is_needless = is_example and (earlier or notice.kind in by_kind)
        if not is_needless and not any(notice in each for each in earlier):
            by_kind.setdefault(notice.kind, []).append(notice.parts)
    return [Message(*_merge(alike), kind=kind) for kind, alike in by_kind.items()]


def _merge(notices: list[tuple[Part, ...]]) -> tuple[Part, ...]:
    """Join notices of one kind: each wording once, with all that it concerns."""
    alike: dict[str, list[tuple[Part, ...]]] = {}
    for parts in notices:
        wording = Message(*(part for part in parts if not isinstance(part, About)))
        alike.setdefault(wording, []).append(parts)
    merged: list[Part] = []
    for same in islice(alike.values(), _MOST_NAMED):
        subjects = [part for parts in same for part in parts if isinstance(part, About)]
        merged += [_listed(subjects) if isinstance(p, About) else p for p in same[0]] + [" "]
    if len(alike) > _MOST_NAMED:
        merged += [f"There are {len(alike) - _MOST_NAMED:,} more like these.", " "]
    return tuple(merged[:-1])


def _listed(subjects: list[About]) -> str:
    """List what a notice concerns: a few with their figures, and more without."""

    def grouped(pairs: Iterable[tuple]) -> dict:
        groups: dict = {}
        for key, value in dict.fromkeys(pairs):
            groups.setdefault(key, []).append(value)
        return groups

    by_detail = grouped(((each.where, each.figures), each.name) for each in subjects)
    if len(by_detail) > _MOST_DETAILED or not any(each.figures for each in subjects):
        places = grouped((each.name, each.where) for each in subjects)
        by_detail = grouped(((first_few(w, 8, "; "), ""), name) for name, w in places.items())
    listed = (About(first_few(names, _MOST_NAMED), *key) for key, names in by_detail.items())
    return first_few(listed, _MOST_NAMED, " and ")


def first_few(values: Iterable[object], limit: int = 5, separator: str = ", ") -> str:
    """List the first few values, as in ``S104, S233, ...``."""
    shown = [str(value) for value in islice(values, limit + 1)]
    return separator.join(shown if len(shown) <= limit else [*shown[:limit], "..."])


def count(number: int, noun: str, plural: str | None = None) -> str:
    """Put a number before its noun, as in ``1 unit`` and ``2,048 strata``."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def tally(names: Collection[object], noun: str, plural: str | None = None) -> str:
    """Count things and name the first few, as in ``2 units (S104, S233)``."""
    return f"{count(len(names), noun, plural)} ({first_few(names)})"


def suggest(name: object, known: Iterable[object]) -> str:
    """Offer the known name nearest to a misspelt one, or else list the first few."""
    names = {str(candidate).casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(str(name).casefold(), names, n=1)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"Choose from: {first_few(names.values(), 10)}."
