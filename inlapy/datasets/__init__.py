"""Example data. Each call gives a fresh table."""

from importlib import resources

import pandas as pd

__all__ = ["mgus2", "mi_counts", "mi_pyrs", "nitrofen"]


def _read(name: str, index: str | None = None) -> pd.DataFrame:
    with (resources.files(__name__) / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, index_col=index)


def mgus2() -> pd.DataFrame:
    """Survival of 1,384 Mayo Clinic patients with monoclonal gammopathy (Kyle et al. 2002), from R's survival.

    Returns
    -------
    pandas.DataFrame
        ``id``, ``age`` and year (``dxyr``) at diagnosis, ``sex``, months of follow-up (``futime``) and ``death``.
    """
    return _read("mgus2")


def nitrofen() -> pd.DataFrame:
    """Offspring of 50 zooplankton exposed to a herbicide (Bailer and Oris 1994), from R's boot.

    Returns
    -------
    pandas.DataFrame
        A row for each brood: the concentration ``conc``, ``live`` offspring, the animal's ``id`` and ``brood``.
    """
    return _read("nitrofen")


def mi_counts() -> pd.DataFrame:
    """Simulated first myocardial infarctions in men.

    Returns
    -------
    pandas.DataFrame
        The years 1982 to 2014 by the ages 40-44 to 75-79.
    """
    return _read("mi_counts", "year")


def mi_pyrs() -> pd.DataFrame:
    """The person-years that go with `mi_counts`.

    Returns
    -------
    pandas.DataFrame
    """
    return _read("mi_pyrs", "year")
