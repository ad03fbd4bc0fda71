import os
from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real trials and files, which is not part of the project."""
    if not os.environ.get("MPDESIGN_DATA"):
        pytest.skip("needs real data: set MPDESIGN_DATA to the folder that holds trials/")
    return Path(os.environ["MPDESIGN_DATA"]).resolve()


@pytest.fixture(scope="session")
def trial(shared_data):
    return lambda name: pd.read_csv(shared_data / "trials" / f"{name}.csv")
