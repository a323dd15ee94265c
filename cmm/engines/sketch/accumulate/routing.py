"""Which route each k takes. The choice depends on the panels alone, so that runs repeat."""

from __future__ import annotations

import numpy as np

from cmm.base.panel import Panel
from cmm.base.runtime import kernels_loaded
from cmm.engines.sketch.accumulate import cost
from cmm.engines.sketch.accumulate.task import Task
from cmm.passes.blocks import lengths

ROUTES = ("direct", "transform", "blas")
#: The seconds that NumPy may take over a job, to spare it loading numba, which takes longer.
_PLAIN_ALLOWANCE = 0.25
#: The same where numba is loaded. Jobs this small give the same last bits in every process.
_LOADED_ALLOWANCE = 0.03
#: A panel is taken for at most this share of its job: the driver cuts at least so many.
_PANELS = 4


class Router:
    """Light ks go direct, and heavy ones by the other route that does the panel most good.

    Those routes have a fixed cost, and the length of the job is unknown. So one is opened once
    what it would have saved so far, and on a few more such panels, covers that cost.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        #: False while the job is small enough for NumPy.
        self.compiled = False
        self.plain_left = _LOADED_ALLOWANCE if kernels_loaded() else _PLAIN_ALLOWANCE
        self.opened: set[str] = set()
        self.forgone = dict.fromkeys(ROUTES, 0.0)

    def choose(self, panel: Panel) -> tuple[str, np.ndarray]:
        """A route, and for each k whether it takes that one rather than the direct one."""
        a, b = (lengths(block).astype(np.float64) for block in (panel.a, panel.b))
        symmetric = panel.a is panel.b
        if not self.compiled:
            if route := self._choose_plain(a, b, symmetric):
                return route, np.full(len(a), route != "direct")
            self.compiled = True
        direct = cost.direct_rates(self.task).of(a, b)
        weights = direct / direct.sum()  # the heavy ks matter most
        offers = {}
        if not self.task.exact:
            typical = (round(float(np.sum(x * weights))) for x in (a, b))
            offers["transform"] = cost.transform_rates(self.task, *typical)
        if cost.blas_fits(self.task):
            offers["blas"] = cost.blas_rates(self.task, symmetric)
        gains = {route: direct - rates.of(a, b) for route, rates in offers.items()}
        saved = {route: float(np.maximum(gain, 0).sum()) for route, gain in gains.items()}
        best = max(sorted(self.opened & set(saved)), key=saved.__getitem__, default="direct")
        margins = {best: 0.0}
        for route in sorted(set(saved) - self.opened):
            if (extra := saved[route] - saved.get(best, 0.0)) > 0:
                self.forgone[route] += extra
                margins[route] = self.forgone[route] + (_PANELS - 1) * extra - offers[route].fixed
        route = max(margins, key=margins.__getitem__)
        self.opened |= {route} & set(offers)
        return route, gains[route] > 0 if route in gains else np.zeros(len(a), bool)

    def _choose_plain(self, a: np.ndarray, b: np.ndarray, symmetric: bool) -> str | None:
        offers = {"direct": cost.plain_direct_rates(self.task)}
        if cost.blas_fits(self.task):
            offers["blas"] = cost.blas_rates(self.task, symmetric, plain=True)
        now = {route: float(rates.of(a, b).sum()) for route, rates in offers.items()}
        now["direct"] += cost.plain_panel_seconds(self.task)
        fixed = {route: rates.fixed * (route not in self.opened) for route, rates in offers.items()}
        route = min(offers, key=lambda route: fixed[route] + _PANELS * now[route])
        if fixed[route] + _PANELS * now[route] > self.plain_left:
            return None
        self.plain_left -= fixed[route] + now[route]
        self.opened |= {route} - {"direct"}
        return route
