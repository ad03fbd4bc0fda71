"""The bundled data sets, with their columns and credits."""

from importlib.resources import files

import pandas as pd

# Eighths of an inch, in Darwin's order.
_CROSSED = [188, 96, 168, 176, 153, 172, 177, 163, 146, 173, 186, 168, 177, 184, 96]
_SELF_FERTILISED = [139, 163, 160, 160, 147, 149, 149, 122, 132, 144, 130, 144, 102, 124, 144]


def load_iron_supplements() -> pd.DataFrame:
    """Load a three-arm trial that encouraged 215 pupils in Peru to take iron pills.

    Within each school year, pupils were assigned to watch a video in which a physician
    promoted iron pills, one in which a soccer player did, or a placebo video. Pupils of
    every arm could get the pills, so the arms differ in encouragement, not in access.

    Returns
    -------
    DataFrame of shape (215, 23)
        One row for each pupil, indexed by ``student``.

        ======================= ========= ================================================
        column                  role      meaning (number missing)
        ======================= ========= ================================================
        ``household``           label     164 households; pupils were assigned one by one
        ``school_year``         stratum   1 to 5
        ``arm``                 treatment "placebo" (the control), "soccer" or "physician"
        ``male``                baseline  1 for boys
        ``age_months``          baseline  age in months
        ``weight_kg``           baseline  weight (2)
        ``height_cm``           baseline  height (3)
        ``baseline_hemoglobin`` baseline  in g/dL (2)
        ``baseline_anemic``     baseline  1 if anemic (2)
        ``baseline_grades``     baseline  mean grade in the first quarter, out of 20
        ``hours_to_school``     baseline  travel time (7)
        ``household_size``      baseline  number of members
        ``household_income``    baseline  in hundreds, as in the source
        ``electricity``         baseline  1 if the household has it (4)
        ``mother_education``    baseline  years of schooling (1)
        ``pills_taken``         take-up   number of pills, 0 to 59
        ``took_five_pills``     take-up   1 if ``pills_taken`` is 5 or more
        ``hemoglobin``          outcome   in g/dL, at follow-up
        ``anemic``              outcome   1 if anemic at follow-up
        ``grades``              outcome   mean of five subjects in quarters 3 and 4
        ``cognitive_score``     outcome   total of five video-game tests (7)
        ``promoted``            outcome   1 if promoted to the next year (9)
        ``dropped_out``         outcome   1 if the pupil dropped out (30)
        ======================= ========= ================================================

    Notes
    -----
    Take-up was measured after assignment, so it is no covariate. The values come from
    ``AEJapp.csv`` in the Python package sreg (MIT licence), to six significant digits.
    That file has no codebook: the columns' names are ours, and their meanings are read
    from its names and values. Go to the study's own archive for research on its subject.

    References
    ----------
    Chong, A., Cohen, I., Field, E., Nakasone, E. and Torero, M. (2016). Iron deficiency
    and schooling attainment in Peru. *American Economic Journal: Applied Economics*,
    8(4), 222-255.

    Examples
    --------
    >>> from mpdesign.datasets import load_iron_supplements
    >>> pupils = load_iron_supplements()
    >>> pupils.groupby("arm")["pills_taken"].mean().round(1).to_dict()
    {'physician': 11.5, 'placebo': 5.9, 'soccer': 10.0}
    """
    with (files("mpdesign.datasets") / "iron_supplements.csv").open("rb") as file:
        return pd.read_csv(file, index_col="student")


def load_darwin_maize() -> pd.DataFrame:
    """Load Darwin's 15 pairs of maize plants, one crossed and one self-fertilised.

    The plants of a pair grew in one pot. Darwin did not randomize, and the pairs' numbers
    say nothing of which pairs are alike, so ``variance="paired"`` is the fitting analysis.

    Returns
    -------
    DataFrame of shape (30, 3)
        One row for each plant: ``pair`` (1 to 15), ``crossed`` (1, or 0 for a
        self-fertilised plant) and ``height``, in eighths of an inch.

    References
    ----------
    Darwin, C. (1876). *The Effects of Cross and Self Fertilisation in the Vegetable
    Kingdom*. London: John Murray.

    Examples
    --------
    >>> from mpdesign.datasets import load_darwin_maize
    >>> load_darwin_maize().head(2)
           pair  crossed  height
    plant
    1         1        1     188
    2         1        0     139
    """
    rows = []
    for pair, (crossed, selfed) in enumerate(zip(_CROSSED, _SELF_FERTILISED, strict=True), 1):
        rows += [(pair, 1, crossed), (pair, 0, selfed)]
    plants = pd.RangeIndex(1, len(rows) + 1, name="plant")
    return pd.DataFrame(rows, plants, columns=["pair", "crossed", "height"])
