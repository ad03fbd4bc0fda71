"""What help() shows of a public call can be read."""

import inspect

import mpdesign as mp


def test_no_public_signature_spells_out_its_aliases():
    things = {name: getattr(mp, name) for name in mp.__all__ if name != "MPDesignWarning"}
    calls = {name: thing for name, thing in things.items() if callable(thing)}
    for name, thing in things.items():
        if inspect.isclass(thing):
            members = inspect.getmembers(thing, inspect.isroutine)
            calls |= {f"{name}.{key}": call for key, call in members if key[0] != "_"}
    assert "Y: Table," in str(inspect.signature(calls["ATEEstimator.fit"]))
    for name, call in calls.items():
        signature = str(inspect.signature(call))
        assert len(signature) < 1000, name
        assert "_SupportsArray" not in signature, name
