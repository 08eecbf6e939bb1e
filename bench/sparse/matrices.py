"""``mx.solve`` on each square Matrix Market file in the test data, against every sparse peer."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..timing import DATA, Effort
from .grids import race
from .peers import PEERS


def run(effort: Effort) -> Iterator[dict[str, Any]]:
    for path in sorted(DATA.glob("matrices/*.mtx"))[: 1 if effort.quick else None]:
        a = sp.csr_array(scipy.io.mmread(path))
        if a.shape[0] == a.shape[1]:
            C = (a @ np.random.default_rng(0).standard_normal((a.shape[0], 1)))[..., np.newaxis]
            record = race([a], C, tuple(PEERS), effort)
            del record["ratios"]
            yield {"name": path.stem, **record, "ms behind": record["ms"] * (1 - record["ratio"])}
