"""The sizes that a sketch and a plan both show."""

from typing import Any

from cmm.store.contents import Design


class Sized:
    _design: Design

    @property
    def kind(self) -> str:
        """``"product"``, ``"covariance"`` or ``"correlation"``."""
        return self._design.kind

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix that is sketched."""
        return self._design.shape

    @property
    def buckets(self) -> int:
        """The cells in one repetition: the paper's b."""
        return self._design.hashes.buckets

    @property
    def depth(self) -> int:
        """The repetitions: the paper's d."""
        return self._design.hashes.depth

    @property
    def tiles(self) -> int:
        """The groups of rows, and of columns."""
        return self._design.hashes.tiles

    @property
    def transform(self) -> str:
        """``"wht"`` or ``"fft"``."""
        return self._design.hashes.transform

    @property
    def seed(self) -> int:
        return self._design.seed

    @property
    def locator(self) -> bool:
        """Whether coded sketches spell out the positions of large entries."""
        return self._design.locator_depth > 0

    @property
    def deflate(self) -> int:
        """The rank of the low-rank part, or 0."""
        return self._design.rank

    @property
    def precision(self) -> str:
        """``"single"`` or ``"double"``: what the pass computes in."""
        return "single" if self._design.float32 else "double"

    def _sizes(self) -> dict[str, Any]:
        names = (name for name, value in vars(Sized).items() if isinstance(value, property))
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}={value!r}" for name, value in self._sizes().items())
        return f"<cmm.{type(self).__name__} {sizes}>"
