"""Tables for a paper, plots and the report."""

from ._balance import balance_table
from ._design_plots import plot_balance, plot_pairs
from ._effect_plots import plot_estimates, plot_randomization
from ._formatted import FormattedTable, format_table
from ._measure_plots import plot_quantiles, plot_survival
from ._planning_plots import plot_comparison, plot_power
from ._report import Report, report
