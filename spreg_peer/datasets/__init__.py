"""Example data that ship with the package."""

from importlib import resources

import pandas as pd

__all__ = ["load_star"]


def load_star() -> pd.DataFrame:
    """The kindergarten year of Tennessee's Project STAR, one row per pupil.

    Pupils were assigned to classrooms at random within schools.

    Returns
    -------
    pandas.DataFrame
        6,325 rows: the labels ``school`` and ``classroom``; the 0/1 columns ``small`` (a small
        class), ``girl``, ``black`` and ``free_lunch``; and the scaled scores ``math`` and
        ``read``. Missing values are NaN.

    Notes
    -----
    The data were collected by Project STAR for the Tennessee State Department of Education, made
    public by HEROS, Inc., and prepared by Douglas Bates, Martin Maechler and Ben Bolker as
    ``star`` in the R package mlmRev. They inferred ``classroom`` from the teachers' attributes,
    so a few labels join two real classes or mark a single pupil.

    Examples
    --------
    >>> from spreg_peer.datasets import load_star
    >>> load_star().shape
    (6325, 8)
    """
    with (resources.files(__name__) / "star.csv").open("rb") as file:
        return pd.read_csv(file)
