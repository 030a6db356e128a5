"""Latent class analysis of binary and categorical items."""

from typing import Any

from mixreg.adapters.models.item_sets import read_latent_class
from mixreg.api.models.base import OneClassModel
from mixreg.arguments import methods_check_keywords


@methods_check_keywords
class LatentClass(OneClassModel):
    """Binary or categorical items that are independent within a class.

    In the fit, ``coef`` holds each class's probabilities by (item, level), and ``params`` those
    of all levels but each item's first, named like ``c1.item.level``.

    Parameters
    ----------
    items : DataFrame or array
        One column for each item: booleans, text, categoricals or whole numbers. An item's levels
        are the values that occur. A missing answer is left out of the likelihood, and its row is
        kept; a row without any answer does not count. The columns of an array are called y1, y2
        and so on.
    freq_weights : column name or array, optional
        How often each row occurs. A column of `items`, given by name or as a Series, is not an
        item.
    dependent : list of tuples
        Each tuple names items that are not independent within a class, and so get one joint
        table. That is called like ``a:b``, and its levels like ``0:1``.
    by : column name, Series, array or dict, optional
        A grouping by which the probabilities of all items differ, or a dict from some items to
        their groupings. A column of `items` is then not an item. A group's table is called like
        ``a[north]``. For class shares that differ too, give the grouping as a concomitant.

    Examples
    --------
    >>> import numpy as np
    >>> from mixreg import em
    >>> rng = np.random.default_rng(0)
    >>> able = rng.random((2000, 1)) < 0.7
    >>> answers = rng.random((2000, 5)) < np.where(able, 0.9, 0.2)
    >>> fit = em(LatentClass(answers), latent=2)
    >>> fit.coef.loc[("y1", True)].round(1).tolist()
    [0.9, 0.2]
    """

    def __init__(
        self, items: Any, freq_weights: Any = None, *, dependent: Any = (), by: Any = None
    ) -> None:
        super().__init__(read_latent_class(items, freq_weights, dependent, by))
