"""What formulaic learnt from the rows, as plain values."""

from typing import Any

from mixreg import upstream


def state_of(spec: Any) -> dict[str, Any]:
    """Return the state of a ModelSpec."""

    def scoped(one: Any) -> dict[str, Any]:
        variables = [
            [str(name), sorted(role.value for role in name.roles), name.source]
            for name in sorted(one.factor.variables or ())
        ]
        return {"factor": _factor(one.factor.factor), "reduced": one.reduced, "reads": variables}

    def encoding(kind: Any, state: dict[str, Any]) -> list[Any]:
        # The contrasts are made anew from the formula and the levels at each evaluation.
        return [kind.value, {key: value for key, value in state.items() if key != "contrasts"}]

    terms = [
        {
            "factors": [_factor(factor) for factor in term.factors],
            "parts": [[part.scale, list(map(scoped, part.factors))] for part in parts],
            "columns": list(columns),
        }
        for term, parts, columns in spec.structure
    ]
    return {
        "terms": terms,
        "transforms": dict(sorted(spec.transform_state.items())),
        "encodings": {key: encoding(*one) for key, one in sorted(spec.encoder_state.items())},
    }


def _factor(factor: Any) -> list[str]:
    return [factor.expr, factor.eval_method.value, factor.kind.value]


def model_spec(state: dict[str, Any]) -> Any:
    """Undo `state_of`. No code of the formula runs."""
    from formulaic import ModelSpec, SimpleFormula
    from formulaic.parser.types import Factor, Term

    def factor(expr: str, method: str, kind: str) -> Any:
        return Factor(expr, eval_method=method, kind=kind)

    def scoped(one: dict[str, Any]) -> Any:
        return upstream.formulaic_factor(factor(*one["factor"]), one["reads"], one["reduced"])

    structure = [
        upstream.formulaic_term(
            Term([factor(*one) for one in term["factors"]]),
            [(scale, list(map(scoped, factors))) for scale, factors in term["parts"]],
            term["columns"],
        )
        for term in state["terms"]
    ]
    return ModelSpec(
        formula=SimpleFormula([one.term for one in structure], _ordering="none"),
        materializer="pandas",
        output="pandas",
        structure=structure,
        transform_state=state["transforms"],
        encoder_state={
            key: (Factor.Kind(kind), one) for key, (kind, one) in state["encodings"].items()
        },
    )
