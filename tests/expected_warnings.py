"""Marks for tests whose data rightly draw one warning that is not their subject."""

import pytest


def _ignoring(start):
    return pytest.mark.filterwarnings(f"ignore:{start}:mixreg.StandardErrorWarning")


weakly_separated = _ignoring("The classes are weakly separated")
misspecified = _ignoring("Robust standard errors are up to")
few_rows = _ignoring("There are .* coefficients for each row")
