"""Output for the rows of a Dask frame, as lazy collections."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mixreg import upstream
from mixreg.arrays import Mask
from mixreg.distributed.columns import check_frame, column_names, model_columns
from mixreg.distributed.reader import PartitionReader
from mixreg.distributed.routes import Output, Route
from mixreg.distributed.tasks import Task
from mixreg.errors import InputError
from mixreg.fitting.record import Record
from mixreg.results import coefficients, estimates
from mixreg.results.interpretation import willingness
from mixreg.results.prediction import one_response, quantities
from mixreg.results.prediction.quantities import Request
from mixreg.sample.nests import GROUPS

POSTERIOR = Request("posterior", "weights")


class DaskRows:
    def __init__(self, record: Record) -> None:
        assert record.remote is not None
        self.remote = record.remote
        # For the workers. The options may hold earlier fits, with their rows.
        unsent: Any = None
        self._light = replace(record, options=unsent, evidence=unsent, remote=None)

    def posterior(self) -> Any:
        return self.predict(None, POSTERIOR, {})

    def labels(self) -> Any:
        route = self.remote.route
        predictor = Predictor(self._light, self.remote.reader, POSTERIOR)
        like = _most_probable(predictor.of_no_rows(upstream.without_rows(route.frame)))
        return route.map_rows(predictor.labels, like)

    def unit_posterior(self) -> Any:
        reader, route = self.remote.reader, self.remote.route
        ids = reader.ids.get("cluster_by") or reader.levels.get("groups")
        if ids is None or (reader.nests is not None and reader.nests.is_markov):
            return self.posterior()
        predictor = Predictor(self._light, reader, POSTERIOR)
        like = predictor.of_units(ids, upstream.without_rows(route.frame))[1]
        return route.map_groups(partial(predictor.of_units, ids), like).clear_divisions()

    def unit_coef(self) -> Any:
        average = partial(coefficients.unit_coef, self._light, estimates.coef(self._light).index)
        posterior = self.unit_posterior()
        return posterior.map_partitions(
            Task(average, name="unit_coef"), meta=average(upstream.without_rows(posterior))
        )

    def unit_wtp(self, price: str) -> Any:
        average = partial(pd.DataFrame.dot, other=willingness.by_class_table(self._light, price))
        posterior = self.unit_posterior()
        return posterior.map_partitions(
            Task(average, name="unit_wtp"), meta=average(upstream.without_rows(posterior))
        )

    def predict(self, newdata: Any, request: Request, given: dict[str, Any]) -> Any:
        given = {name: value for name, value in given.items() if value is not None}
        if newdata is not None:
            return self._predict_frame(newdata, request, given)
        if given:
            raise InputError(f"{next(iter(given))}= describes new rows. Pass them as newdata too.")
        reader, route = self.remote.reader, self.remote.route
        if request.prob == "history":
            request = replace(request, prob="posterior")
        predictor = Predictor(self._light, reader, request)
        return route.map_rows(
            predictor.of_fitted_rows, predictor.of_no_rows(upstream.without_rows(route.frame))
        )

    def _predict_frame(self, frame: Any, request: Request, given: dict[str, Any]) -> Any:
        check_frame(frame)
        if request.prob == "history":
            raise InputError(
                "prob='history' is not available for a Dask frame. Merge fit.unit_posterior into "
                "the new rows, and weigh predict(newdata, which='components') by it."
            )
        reader, ids = self.remote.reader, given.pop("cluster_by", None)
        given = model_columns(given)
        ids = None if ids is None else column_names("cluster_by", ids)
        # What is wrong with the arguments or the columns shows now, and not on the workers.
        with np.errstate(all="ignore"):
            one_response.predict(self._light, upstream.without_rows(frame), request, given, ids)
        is_markov = reader.nests is not None and reader.nests.is_markov
        if ids is None and (request.prob == "posterior" or is_markov):
            ids = reader.ids.get("cluster_by")
        levels = {"cluster_by": ids} if ids else {}
        if GROUPS in reader.ids and request.prob == "posterior":
            levels[GROUPS] = reader.ids[GROUPS]
        reader = replace(reader, given=given, ids=levels, weights={})
        route = Route.of(frame, [name for name in reader.columns if name in frame], reader.levels)
        predictor = Predictor(self._light, reader, request)
        return route.map_rows(predictor.of_rows, predictor.of_no_rows(upstream.without_rows(frame)))


@dataclass(frozen=True, eq=False)
class Predictor:
    """Predicts for a partition, and says which of its rows the output is for."""

    record: Record
    reader: PartitionReader
    request: Request

    def of_no_rows(self, part: pd.DataFrame) -> Output:
        return quantities.unknown(self.record, self.request, part.index[:0])

    def of_rows(self, part: pd.DataFrame) -> tuple[Mask, Output]:
        given, ids = self.reader.given, self.reader.ids.get("cluster_by")
        clusters = None if ids is None else part[ids]
        output = one_response.predict(self.record, part, self.request, given, clusters)
        return np.ones(len(part), dtype=bool), output

    def of_fitted_rows(self, part: pd.DataFrame) -> tuple[Mask, Output]:
        kept = self.reader.choose(part).kept if len(part) else np.zeros(0, dtype=bool)
        return kept, self.of_rows(part[kept])[1] if kept.any() else self.of_no_rows(part)

    def labels(self, part: pd.DataFrame) -> tuple[Mask, Output]:
        kept, posterior = self.of_fitted_rows(part)
        return kept, _most_probable(posterior)

    def of_units(self, ids: list[Hashable], part: pd.DataFrame) -> tuple[Mask, Output]:
        """Each unit has the output of its first row, under its id."""
        kept, output = self.of_fitted_rows(part)
        table = part.loc[kept, ids]
        index = table.set_index(ids).index
        index = index if "cluster_by" in self.reader.ids else index.rename("group")
        firsts = ~index.duplicated()
        kept[kept] = firsts
        return kept, output.set_axis(index)[firsts]


def _most_probable(posterior: Output) -> pd.Series:
    return pd.Series(posterior.to_numpy().argmax(axis=1) + 1, posterior.index, name="class")
