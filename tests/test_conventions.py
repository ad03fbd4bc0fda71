"""The habits that keep each idea with one owner, read off the source."""

import ast
import inspect
import re
from collections import Counter
from pathlib import Path

import pytest

import mpdesign as mp
from mpdesign.cli import main

SOURCE = Path(mp.__file__).parent
PARTS = sorted(path.parent.name for path in SOURCE.glob("*/__init__.py"))
FLAGS = {option.name for command in main.commands.values() for option in command.params}


def nodes(part):
    for path in sorted((SOURCE / part).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield f"{path.name}:{getattr(node, 'lineno', 0)}", node


def is_call(node, name):
    return isinstance(node, ast.Call) and ast.unparse(node.func) == name


def plain_texts(node):
    """Yield the texts that both Python and the command line would show as they stand."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not is_call(node, "Either"):
        for child in ast.iter_child_nodes(node):
            yield from plain_texts(child)


def is_message(node):
    if isinstance(node, ast.Assign):  # a sentence that is named before it is given
        return ast.unparse(node.targets[0]) in ("text", "fault", "remedy", "advice")
    calls = ("notify", "Message", "Message.fill")
    return isinstance(node, ast.Raise) or any(is_call(node, name) for name in calls)


@pytest.mark.parametrize("part", PARTS)
def test_every_notice_has_a_kind(part):
    notices = {where: node for where, node in nodes(part) if is_call(node, "notify")}
    assert [at for at, n in notices.items() if "kind" not in {k.arg for k in n.keywords}] == []


# The solver is never told of the command's options, and the command spells its own.
@pytest.mark.parametrize("part", sorted(set(PARTS) - {"matching", "cli"}))
def test_messages_name_options_in_a_form_that_the_command_can_spell(part):
    python_only = re.compile(rf"\b({'|'.join(FLAGS)}|overwrite)=|set_index|\b(pd|mp)\.\w")
    found = {
        where: text
        for where, node in nodes(part)
        if is_message(node)
        for text in plain_texts(node)
        if python_only.search(text)
    }
    assert found == {}


def test_no_two_files_or_classes_share_a_name():
    # A command's file is named after the command.
    files = Counter(
        path.name for path in SOURCE.glob("*/**/_[a-z]*.py") if path.stem[1:] not in main.commands
    )
    classes = Counter(
        node.name.lstrip("_")
        for part in PARTS
        for _, node in nodes(part)
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, n in (files + classes).items() if n > 1] == []


def public_calls():
    for module in (mp, mp.matching, mp.datasets):
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isclass(thing) and thing is not mp.Assignment:
                yield name, thing.__init__
            if inspect.isclass(thing):
                members = inspect.getmembers(thing, inspect.isroutine)
                yield from ((f"{name}.{key}", call) for key, call in members if key[0] != "_")
            elif callable(thing):
                yield name, thing


def test_no_public_parameter_is_a_bare_any():
    vague = [
        f"{name}({parameter})"
        for name, call in public_calls()
        if str(getattr(call, "__module__", "")).startswith("mpdesign")
        for parameter, kind in inspect.get_annotations(call).items()
        if parameter != "return" and str(kind) in ("typing.Any", "Any")
    ]
    assert vague == []


def test_templates_name_only_options_and_parts_that_are_passed():
    # Anything else in braces would be printed as an option that does not exist.
    every = [each for part in PARTS for each in nodes(part)]
    known = FLAGS | {node.arg for _, node in every if isinstance(node, ast.keyword | ast.arg)}
    known |= {name[:-6].lower() for name in mp.__all__ if name.endswith("Design")}
    places = {
        (where, name)
        for where, node in every
        if is_message(node)
        for text in plain_texts(node)
        for name in re.findall(r"\{(\w+)[:}]", text)
    }
    assert len(places) > 50
    assert {(where, name) for where, name in places if name not in known} == set()
