"""Tables for a paper, plots and the report."""

from ._balance import balance_table
from ._design_plots import plot_balance, plot_pairs
from ._formatted import FormattedTable, format_table
from ._planning_plots import plot_comparison, plot_power
from ._report import Report, report
from ._result_plots import plot_estimates, plot_quantiles, plot_randomization, plot_survival
