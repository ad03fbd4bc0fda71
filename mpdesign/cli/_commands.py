"""The commands and their help. Each imports its work on use, so that ``--help`` is quick."""

import click

from .._version import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="mpdesign %(version)s")
def main() -> None:
    """Design and analyse matched-pair randomized experiments."""


@main.command()
@click.option("--seed", type=click.IntRange(0), default=2026, help="Another seed, another trial.")
def demo(seed: int) -> None:
    """Run a whole trial on 442 real patients."""
    from ._demo import run

    run(seed)
