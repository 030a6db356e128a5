"""The adapter of `LogNormal`."""

from typing import Any

from mixreg.adapters.base import OwnAdapter, Source
from mixreg.adapters.formula import Table
from mixreg.adapters.row_order import with_order_check
from mixreg.families.laws.lognormal import Lognormal
from mixreg.tables.scope import Scope


def read_lognormal(formula: Any, data: Any, scope: Scope) -> Source:
    design, observations, notes = Table.of(data).read(formula, scope)
    notes += ("The coefficients are those of the log response, and scale is its variance.",)
    adapter = OwnAdapter("LogNormal", Lognormal(), design, notes=notes)
    return Source(adapter, with_order_check(adapter, observations))
