"""Libraries that come with an extra, and so may be absent."""

from importlib import import_module
from types import ModuleType


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a library, or say which extra `purpose` needs."""
    try:
        return import_module(module)
    except ImportError as error:
        remedy = f'pip install "mpdesign[{extra}]"'
        raise ImportError(f'{purpose} needs the "{extra}" extra: {remedy}') from error
