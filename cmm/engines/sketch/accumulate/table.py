"""The sketch's table as a sum over panels. It is linear, so each k may take any route."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from cmm.base.errors import InputError
from cmm.base.hashing import Hashes
from cmm.base.panel import Panel
from cmm.engines.sketch.accumulate.cost import predict_bytes
from cmm.engines.sketch.accumulate.direct import Direct
from cmm.engines.sketch.accumulate.product import Product
from cmm.engines.sketch.accumulate.routing import ROUTES, Router
from cmm.engines.sketch.accumulate.task import Task
from cmm.engines.sketch.accumulate.transform import Transform
from cmm.passes.blocks import select, stored


class TableAccumulator:
    """Gives the float64 table, of shape (depth, buckets).

    ``memory`` bounds the scratch space, ``float32`` allows batches to be computed in float32, and
    ``route`` sends every k by one of `ROUTES`, for tests and benchmarks.
    """

    _coded = False

    def __init__(
        self,
        hashes: Hashes,
        shape: tuple[int, int],
        memory: int,
        float32: bool = False,
        route: str | None = None,
    ) -> None:
        if route not in (None, *ROUTES):
            raise ValueError(f"route must be one of {ROUTES}, not {route!r}")
        self.task, self.route = Task(hashes, shape, memory, float32, self._coded), route
        self.router = Router(self.task)
        self.router.compiled = route is not None
        self.direct: Direct | None = None
        self.transform: Transform | None = None
        self.product: Product | None = None
        #: Whether each panel so far had one block for both sides.
        self.symmetric = True

    @property
    def nbytes(self) -> int:
        task = self.task
        return predict_bytes(task.hashes, task.shape, task.memory, task.float32, locator=task.coded)

    @np.errstate(all="ignore")
    def add(self, panel: Panel) -> None:
        if not stored(panel.a) or not stored(panel.b):
            return
        if panel.a is not panel.b:
            self._end_symmetry()
        if self.route:
            self._take(self.route, panel)
            return
        route, heavy = self.router.choose(panel)
        if heavy.all() or not heavy.any():
            self._take(route if heavy[0] else "direct", panel)
        else:
            self._take(route, select(panel, heavy))
            self._take("direct", select(panel, ~heavy))

    @np.errstate(all="ignore")
    def merge(self, other: Self) -> None:
        self.router.compiled |= other.router.compiled
        for accumulator in (self, other):
            accumulator._flush()
        self.symmetric &= other.symmetric
        self.direct = _joined(self.direct, other.direct)
        self.transform = _joined(self.transform, other.transform)
        self.product = _joined(self.product, other.product)
        other.direct = other.transform = other.product = None

    @np.errstate(all="ignore")
    def finish(self) -> np.ndarray:
        self._flush()
        self._hash_product()
        parts = [route.finish() for route in (self.direct, self.transform) if route]
        self.direct = self.transform = None
        hashes = self.task.hashes
        tables = (
            parts.pop() if parts else np.zeros((hashes.depth, self.task.planes, hashes.buckets))
        )
        for part in parts:
            tables += part
        if not np.isfinite([tables.min(), tables.max()]).all():
            kind, remedy = "float64", "Scale the inputs down."
            if self.task.float32:
                kind, remedy = "float32", "Use --precision double, or scale the inputs down."
            raise InputError(f"the product overflows {kind}. {remedy}")
        return tables if self.task.coded else tables[:, 0]

    @np.errstate(all="ignore")
    def __getstate__(self) -> dict[str, Any]:
        self._flush()
        self._hash_product()
        return self.__dict__

    def _take(self, route: str, panel: Panel) -> None:
        if not stored(panel.a) or not stored(panel.b):
            return
        if route == "direct":
            self._cells().add(panel, self.router.compiled)
        elif route == "transform":
            self.transform = self.transform or Transform(self.task)
            self.transform.add(panel)
        else:
            if self.product is None:
                shape = self.task.shape
                total = self._cells().cells.reshape(shape) if self.task.exact else np.zeros(shape)
                self.product = Product(self.task, total, self.symmetric)
            self.product.add(panel, self.router.compiled)

    def _cells(self) -> Direct:
        self.direct = self.direct or Direct(self.task)
        return self.direct

    def _end_symmetry(self) -> None:
        self.symmetric = False
        if self.product:
            self.product.end_symmetry()

    def _flush(self) -> None:
        """Complete every route's sums, and let go of the scratch space."""
        if self.transform:
            self.transform.flush()
        if self.product:
            self.product.flush()
        if self.product or self.direct:
            self._end_symmetry()
        if self.task.exact:  # its total is the table
            self.product = None

    def _hash_product(self) -> None:
        if self.product:
            self._cells().add_matrix(self.product.total, self.router.compiled)
        self.product = None


def _joined(first: Any, second: Any) -> Any:
    if first and second:
        first.merge(second)
    return first or second
