"""The data sets of R's msm (Christopher Jackson; GPL 2 or later). Each call returns a fresh table."""

from importlib.resources import files

import pandas as pd

__all__ = ["aneur", "bos", "bos3", "bos4", "cav", "fev", "psor"]


def _read(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(f"{name}.csv").open("rb") as source:
        return pd.read_csv(source)


def aneur() -> pd.DataFrame:
    """Ultrasound scans of the aorta in 838 men.

    From the Chichester trial of screening for abdominal aortic aneurysm; Jackson, Sharples, Thompson, Duffy and
    Couto (2003), The Statistician 52, 193-209.

    Returns
    -------
    pandas.DataFrame
        ``ptnum``; ``age`` in years; ``diam``, the diameter in mm; ``state``, from 1 (no aneurysm, under 30 mm)
        through 2 (30-44) and 3 (45-54) to 4 (severe).

    Examples
    --------
    >>> aneur().shape
    (4337, 4)
    """
    return _read("aneur")


def bos() -> pd.DataFrame:
    """Entry times into the stages of bronchiolitis obliterans syndrome, after 204 lung transplants.

    From Papworth Hospital; Heng et al. (1998), Journal of Heart and Lung Transplantation 17, 1255-1263.

    Returns
    -------
    pandas.DataFrame
        ``ptnum``; ``time`` in months after transplant; ``state``: 1 none, 2 mild, 3 moderate, 4 severe, 5 dead.

    Examples
    --------
    >>> bos().shape
    (638, 3)
    """
    return _read("bos")


def bos3() -> pd.DataFrame:
    """The histories of `bos` (Papworth Hospital; Heng et al. 1998) in three states.

    Returns
    -------
    pandas.DataFrame
        ``ptnum``; ``time`` in days from the start of follow-up; ``state``: 1 none, 2 any stage, 3 dead.

    Examples
    --------
    >>> bos3().shape
    (511, 3)
    """
    return _read("bos3")


def bos4() -> pd.DataFrame:
    """The histories of `bos` (Papworth Hospital; Heng et al. 1998) in four states.

    Returns
    -------
    pandas.DataFrame
        ``ptnum``; ``time`` in days from the start of follow-up; ``state``: 1 none, 2 mild, 3 moderate or severe,
        4 dead.

    Examples
    --------
    >>> bos4().shape
    (588, 3)
    """
    return _read("bos4")


def cav() -> pd.DataFrame:
    """Grades of cardiac allograft vasculopathy at roughly yearly angiograms, after 622 heart transplants.

    From Papworth Hospital; Sharples, Jackson, Parameshwar, Wallwork and Large (2003), Transplantation 76, 679-682.

    Returns
    -------
    pandas.DataFrame
        ``PTNUM``; ``age`` of the recipient; ``years`` since transplant; ``dage``, the donor's age; ``sex`` (1 is
        female); ``pdiag``, the reason for transplant, a categorical that is missing in 30 rows; ``cumrej``, acute
        rejections so far; ``state``: 1 none, 2 mild or moderate, 3 severe, 4 dead; ``firstobs``, 1 at the
        transplant; ``statemax``, the highest state so far.

    Examples
    --------
    >>> cav()["state"].value_counts().sort_index().tolist()
    [2039, 351, 205, 251]
    """
    return _read("cav").astype({"pdiag": "category"})


def fev() -> pd.DataFrame:
    """Forced expiratory volumes from six months after lung transplant.

    From Papworth Hospital; Jackson and Sharples (2002), Statistics in Medicine 21, 113-128.

    Returns
    -------
    pandas.DataFrame
        ``ptnum``; ``days`` since transplant; ``fev``, a percentage of the patient's baseline, with 999 for death;
        ``acute``, 1 within 14 days of an acute infection or rejection.

    Examples
    --------
    >>> fev().shape
    (5896, 4)
    """
    return _read("fev")


def psor() -> pd.DataFrame:
    """Joint damage at the clinic visits of 305 people with psoriatic arthritis.

    From Gladman and Farewell (1999), Journal of Rheumatology 26, 2409-2413.

    Returns
    -------
    pandas.DataFrame
        ``ptnum``; ``months``; ``state``, 1 to 4 for 0, 1-4, 5-9 and 10 or more damaged joints; ``hieffusn``, 1 for
        five or more effusions; ``ollwsdrt``, 1 for a sedimentation rate under 15 mm/h, missing in 86 rows.

    Examples
    --------
    >>> psor().shape
    (806, 5)
    """
    return _read("psor")
