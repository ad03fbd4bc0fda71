"""One page to hand to a co-author, a registry or a referee."""

import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from .._utils._atomic import write_together
from .._utils._messages import gather_notices
from .._validation._parameters import FilePath, Label, Labels, Table
from .._version import __version__
from ..assignment import Assignment
from ..inference import RandomizationResult
from . import _sections as sections
from ._balance import BalanceTable
from ._methods_text import describe_default, describe_design, describe_estimates, describe_test
from ._planning_plots import Curves
from ._references import cited_in
from ._sections import Part, Text
from ._subjects import Fits, check_assignment, check_test, listed, named_fits


@dataclass(frozen=True, repr=False)
class Report:
    """What :func:`report` returns. A notebook shows it as the page.

    Attributes
    ----------
    html : str
        The whole page. It holds its own pictures, has no scripts and loads nothing.
    methods : str
        The methods as plain text, in one paragraph for the design and one for each analysis.
    references : tuple of str
        The works that `methods` cites.

    Examples
    --------
    >>> import mpdesign as mp
    >>> assignment = mp.BaselineDesign().fit_assign([[3], [9], [4], [7]], random_state=0)
    >>> mp.report(assignment).references
    ('Bai, Y. (2022). Optimality of matched-pair designs in randomized controlled trials...',)
    """

    html: str
    methods: str
    references: tuple[str, ...]

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the page to a file, whole or not at all.

        Parameters
        ----------
        path : str or path-like
            The file, whose name must end in ``.html`` or ``.htm``.
        overwrite : bool, default=False
            Whether a file of that name may be replaced.
        """
        target = Path(path).expanduser()
        if target.suffix.lower() not in (".html", ".htm"):
            raise ValueError(
                f"A report is a web page, so its name must end in .html; got '{target}'. "
                "For a PDF, print the page from a browser."
            )
        write_together({target: self.html.encode("utf-8", errors="replace")}, overwrite)

    def __repr__(self) -> str:
        return f"Report\n{self.methods}"

    def _repr_html_(self) -> str:
        # A frame keeps the page's style from the notebook, and the notebook's typesetting from it.
        return (
            f'<iframe sandbox title="Report" srcdoc="{html.escape(self.html)}" '
            'style="width: 100%; height: 36rem; border: 1px solid #ccc"></iframe>'
        )


@gather_notices()
def report(
    assignment: Assignment | None = None,
    X: Table | None = None,
    *,
    clusters: Labels | None = None,
    sample_weight: Labels | None = None,
    estimates: Fits | None = None,
    randomization: RandomizationResult | Sequence[RandomizationResult] | None = None,
    power: Curves | None = None,
    checksum: str | None = None,
    labels: Mapping[Label, str] | None = None,
    title: str | None = None,
    notes: str | Iterable[str] = (),
    path: FilePath | None = None,
    overwrite: bool = False,
) -> Report:
    """Describe a design, an analysis or both in one self-contained HTML page.

    The page has the design and its seed, power, the baseline table, CONSORT's counts, the results
    table, a forest plot and tests, as far as they are given, and a methods section with
    references. It lists no unit's id or outcome.

    Parameters
    ----------
    assignment : Assignment, default=None
        The design's result, new or loaded. Leave it out for a trial that was assigned elsewhere.
    X : table of shape (n_units, n_features), default=None
        Baseline covariates whose balance to show. Without an Assignment, pass what
        :func:`balance_table` returned.
    clusters : array-like, default=None
        Each row's cluster, where X has a row for each member of what was assigned.
    sample_weight : array-like, default=None
        Sampling weights for the balance of X.
    estimates : fitted ATEEstimator, result of pool, or a mapping or list of them, default=None
        The analyses, under their names. With none, the page states the default
        analysis, for a pre-analysis plan.
    randomization : result of randomization_test, or list of them, default=None
        The tests. Their intervals have the first estimate's level, or else 95%.
    power : Series, DataFrame or mapping of them, default=None
        What :func:`power` returned for a list of effects or of sample sizes.
    checksum : str, default=None
        The checksum of the assignment's record, to set beside the one that was registered.
    labels : mapping, default=None
        Words for names in the tables and the forest plot, as in :func:`format_table`.
    title : str, default=None
        The page's heading.
    notes : str or list of str, default=()
        Paragraphs of plain text to add, such as notices or the names of the data files.
    path : str or path-like, default=None
        An ``.html`` file to write. By default nothing is written.
    overwrite : bool, default=False
        Whether a file at `path` may be replaced.

    Returns
    -------
    Report
        With the page as `html`, and its `methods` and `references` as text.

    Examples
    --------
    >>> import mpdesign as mp
    >>> X = mp.datasets.load_iron_supplements()[["age_months", "baseline_grades"]]
    >>> assignment = mp.BaselineDesign(on="baseline_grades").fit_assign(X, random_state=2026)
    >>> print(mp.report(assignment, X).methods)
    We randomly assigned 215 units to the arms control (10...) and treated (10...). Units were
    matched on baseline_grades (Bai 2022). ... seed 2026.
    """
    fits = named_fits(estimates) if listed(estimates) else {}
    tests = [check_test(test) for test in listed(randomization)]
    results = [*fits.values(), *tests]
    if assignment is not None:
        _check_same_trial(assignment, results)
    elif X is not None and not isinstance(X, BalanceTable):
        raise ValueError(
            "Balance in X needs the Assignment. Pass it first or, for a trial that was assigned "
            "elsewhere, pass the result of balance_table as X."
        )
    elif not results and X is None and power is None:
        raise ValueError("There is nothing to report. Pass an Assignment, estimates=, or both.")

    named_tests = {f"Test {k}" if len(tests) > 1 else "": test for k, test in enumerate(tests, 1)}
    analyses = [(k, describe_estimates(fit, labels, fits.values())) for k, fit in fits.items()]
    analyses += [(name, describe_test(test, labels)) for name, test in named_tests.items()]
    methods = [] if assignment is None else [describe_design(assignment)]
    methods += [f"{name}. {text}" if name else text for name, text in analyses]
    texts = list(map(Text, methods))
    # A small wave, or a trial that has just begun, may lack an arm and so have no analysis yet.
    if assignment and not results and len(set(assignment.unit_arms)) == len(assignment.arms):
        texts.append(Text(describe_default(assignment), "The default analysis, to adopt or amend"))
    alpha = next((fit.description_.alpha for fit in fits.values()), 0.05)
    of_rows = {"clusters": clusters, "sample_weight": sample_weight}
    parts: dict[str, Iterable[Part]] = {
        "Design": sections.design(assignment, checksum),
        "Power": [] if power is None else sections.power(power),
        "Balance": [] if X is None else sections.balance(X, assignment, labels, **of_rows),
        "Attrition": sections.attrition(fits, labels),
        "Estimates": sections.estimates(fits, labels),
        "Randomization test": sections.tests(named_tests, alpha, labels),
        "Methods": texts,
        "References": map(Text, cited_in([text.paragraph for text in texts])),
        "Notes": map(Text, [notes] if isinstance(notes, str) else map(str, notes)),
    }
    if title is None:
        title = f"{'Analysis' if results else 'Design'} of a randomized trial"
    result = Report(_render(title, parts), "\n\n".join(methods), cited_in(methods))
    if path is not None:
        result.save(path, overwrite=overwrite)
    return result


def _check_same_trial(assignment: Assignment, results: list[Any]) -> None:
    """Refuse to set one draw's design above another draw's results."""
    check_assignment(assignment)
    for result in results:
        if result.description_.is_of_another(assignment):
            seed = result.description_.assignment_seed
            opening, which = f"The assignment has seed {assignment.seed}, but one", f"seed {seed}"
            if seed == assignment.seed:
                opening, which = "One", "the same seed but other units, strata or arms"
            raise ValueError(
                f"{opening} of the results comes from another assignment, with {which}. Make a "
                "report for each trial. For an analysis of waves, pass the result of join_waves."
            )


def _render(title: str, parts: dict[str, Iterable[Part]]) -> str:
    """Return the page, with the sections that have parts. Every piece of text is escaped."""
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    page = environment.from_string((files(__package__) / "report.html.jinja").read_text("utf-8"))
    made = {heading: list(section) for heading, section in parts.items()}
    return page.render(title=title, sections=made, version=__version__) + "\n"
