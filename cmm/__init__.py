"""Find the large entries of a matrix product too big to compute or store.

The names in ``__all__`` are the whole public interface. Indices are 0-based.

>>> import cmm, numpy as np
>>> s = cmm.sketch(np.eye(3), np.diag([1.0, 5.0, 2.0]), buckets=1024, depth=9)
>>> rows, cols, values = s.topk(k=1)
>>> int(rows[0]), int(cols[0]), round(float(values[0]), 9)
(1, 1, 5.0)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cmm.api.build import covariance, sketch
    from cmm.api.frob import FrobBound, frob_bound
    from cmm.api.info import info
    from cmm.api.pairs import pairs, topk
    from cmm.api.plan import Plan, plan
    from cmm.api.plot import plot
    from cmm.api.sketch import Sketch, load, merge
    from cmm.base.errors import CmmError, InputError, ResourceError, UsageError
    from cmm.select.entries import Entries
    from cmm.tools.count import NnzEstimate, nnz_estimate
    from cmm.tools.multiply import multiply
    from cmm.tools.product import Product

__version__ = "0.2.0"

__all__ = [
    "CmmError",
    "Entries",
    "FrobBound",
    "InputError",
    "NnzEstimate",
    "Plan",
    "Product",
    "ResourceError",
    "Sketch",
    "UsageError",
    "covariance",
    "frob_bound",
    "info",
    "load",
    "merge",
    "multiply",
    "nnz_estimate",
    "pairs",
    "plan",
    "plot",
    "sketch",
    "topk",
]

# A name is imported at first use, so that a command pays only for what it runs.
_HOMES = {
    "api.build": ("covariance", "sketch"),
    "select.entries": ("Entries",),
    "api.info": ("info",),
    "api.pairs": ("pairs", "topk"),
    "api.plan": ("Plan", "plan"),
    "api.plot": ("plot",),
    "api.sketch": ("Sketch", "load", "merge"),
    "base.errors": ("CmmError", "InputError", "ResourceError", "UsageError"),
    "tools.count": ("NnzEstimate", "nnz_estimate"),
    "tools.multiply": ("multiply",),
    "api.frob": ("FrobBound", "frob_bound"),
    "tools.product": ("Product",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(import_module(f"cmm.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'cmm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
