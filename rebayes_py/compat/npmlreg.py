"""The two helpers that npmlreg exports beside its models."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import roots_hermitenorm

from ..base.arrays import as_probability, require, require_whole

if TYPE_CHECKING:
    import pandas as pd


def gqz(numnodes: int = 20, minweight: float = 1e-6) -> "pd.DataFrame":
    """Return the Gauss-Hermite rule for a standard Normal distribution.

    Parameters
    ----------
    numnodes : int
        The number of nodes.
    minweight : float
        Nodes of less weight than this are left out.

    Returns
    -------
    DataFrame
        Each node's ``location``, in descending order, and ``weight``. Before any is left out the
        weights sum to 1.

    Examples
    --------
    >>> from rebayes_py.compat import gqz
    >>> gqz(3).round(4).to_numpy().tolist()
    [[1.7321, 0.1667], [0.0, 0.6667], [-1.7321, 0.1667]]
    """
    import pandas as pd

    require_whole("numnodes", numnodes)
    nodes, weights = (values[::-1] for values in roots_hermitenorm(int(numnodes)))
    kept = (weights := weights / weights.sum()) >= as_probability("minweight", minweight)
    return pd.DataFrame({"location": nodes[kept], "weight": weights[kept]})


def dkern(x: Any, y: Any, k: int, lambda_: float) -> Any:
    """Return Aitchison and Aitken's kernel, by which ``lam`` smooths the components' dispersions.

    Parameters
    ----------
    x, y : int or array
        The categories to compare.
    k : int
        The number of categories.
    lambda_ : float
        The weight that a category gives to itself.

    Returns
    -------
    float or ndarray
        ``lambda_`` where x equals y, and an equal share of the rest elsewhere.

    Examples
    --------
    >>> from rebayes_py.compat import dkern
    >>> dkern([1, 2, 3], 1, 3, 0.5)
    array([0.5 , 0.25, 0.25])
    """
    require_whole("k", k)
    require(k > 1, "k", k, "there must be two or more categories")
    own = as_probability("lambda_", lambda_)
    return np.where(np.equal(x, y), own, (1 - own) / (k - 1))[()]
