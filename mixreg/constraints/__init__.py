"""Parameters that are tied or fixed: the only solvers that know of constraints."""
