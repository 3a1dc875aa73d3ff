import pytest

import pya4a


@pytest.fixture(scope="session")
def namibia():
    table = pya4a.datasets.table("namibian_hake", "catch_cpue").set_index("year")
    return table["catch_kt"], table["cpue"]


@pytest.fixture(scope="session")
def fox(namibia):
    return pya4a.production(*namibia, observation_sd=0.05, name="Namibian hake", units="kt")
