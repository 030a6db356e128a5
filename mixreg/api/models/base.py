"""What this package's own one-class models share."""

from mixreg.adapters.base import Readable, Source
from mixreg.api.em import em
from mixreg.api.results import MixtureResults
from mixreg.tables.scope import Scope


class OneClassModel(Readable):
    """A model that `em` takes, fitted or not. It has read its table once and for all."""

    def __init__(self, source: Source) -> None:
        self._source = source

    def _read(self, scope: Scope) -> Source:
        return self._source

    def __repr__(self) -> str:
        adapter, n_rows = self._source.adapter, len(self._source.observations.rows)
        return f"<{adapter.title} of {adapter.design.response_name}; {n_rows:,} rows>"

    def fit(self) -> MixtureResults:
        """Return the maximum likelihood fit of one class, which is ``em(self, latent=1)``."""
        return em(self, latent=1)
