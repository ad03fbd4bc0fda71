"""An assignment, its sample, its provenance and the rules that draw it."""

from ._assignment import Assignment
from ._balanced_draw import balance
from ._draw_rule import DrawRule, Sieve, redraw_within
from ._provenance import PilotSize, Provenance
from ._rerandomization import Rerandomization
from ._sample import Sample
from ._waves import join_waves
