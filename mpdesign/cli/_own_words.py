"""The library's errors and notices, in the words of the command line."""

import re
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import click

from .._utils._messages import (
    Message,
    MPDesignWarning,
    Option,
    gather_notices,
    held_notices,
    notices_so_far,
    notify,
)

# Arguments whose option is not their own name with hyphens.
_FLAGS = {
    "overwrite": "--force",
    "use_t": "--normal",
    "columns": "--on",
    "contrasts": "--contrast",
    "standardize": "--index-standardize",
    "n_units": "--units",
    "n_repeats": "--repeats",
    "n_draws": "--draws",
    "n_jobs": "--jobs",
    "random_state": "--seed",
}


def with_flags(message: str, role: str | None = None) -> str:
    """Spell ``sheet='A'`` as ``--sheet A``, or as ``--pilot-sheet A`` for the pilot's file."""
    context = click.get_current_context()
    flags = {flag for option in context.command.params for flag in option.opts}

    def as_flag(option: Option) -> str:
        own = option.name.replace("_", "-")
        candidates = (f"--{role}-{own}", _FLAGS.get(option.name, f"--{own}"))
        known = [flag for flag in candidates if flag in flags]
        # A learner is known here by the name that was typed for it.
        value = context.params.get(option.name) if hasattr(option.value, "fit") else option.value
        return known[0] + _as_typed(value) if known else str(option)

    return Message(message).for_command(as_flag)


def _as_typed(value: object) -> str:
    """Write an option's value so that a shell passes it on unchanged."""
    if value is ... or value is None or isinstance(value, bool):
        return ""
    text = str(value)
    if isinstance(value, list):
        text = ",".join(f'"{item}"' if "," in str(item) else str(item) for item in value)
    if re.fullmatch(r"[\w-][\w.,/=-]*", text):
        return f" {text}"
    # Only double quotes work in every shell, but they do not protect these characters.
    return " " + (shlex.quote(text) if re.search(r'["$`\\!]', text) else f'"{text}"')


def notices() -> list[str]:
    """Return the notices of this run so far."""
    return [with_flags(notice) for notice in notices_so_far()]


def _show(message: Any, *where: Any, **more: Any) -> None:
    click.echo(f"Notice: {with_flags(Message.of(message))}", err=True)


@contextmanager
def _spelt_for(role: str) -> Iterator[None]:
    """Spell the options in a block's notices now, while it is known whose file they are for."""
    try:
        with held_notices() as held:
            yield
    finally:
        for notice in held:
            notify(with_flags(notice, role), kind=notice.kind)


@contextmanager
def in_own_words(role: str | None = None) -> Iterator[None]:
    """Print each kind of notice once, and turn a refusal into a message with no traceback."""
    # A console or a pipe may lack a letter of the user's own labels.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", MPDesignWarning)
            warnings.showwarning = _show
            with gather_notices(), _spelt_for(role) if role else nullcontext():
                yield
    except BrokenPipeError:
        raise
    except MemoryError:
        raise click.ClickException("Out of memory. Use fewer rows or columns.") from None
    except (ValueError, TypeError, OSError, ImportError) as error:
        raise click.ClickException(with_flags(Message.of(error), role)) from None
