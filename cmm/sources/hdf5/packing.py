"""Values that are not what they seem: scaled integers, and markers of missing data.

The netCDF and CF attribute conventions are decoded. Look-alikes are refused, because their
formulas differ from one producer to the next.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from cmm.base.errors import InputError
from cmm.sources.hdf5.access import as_text, attribute_keys, text_attribute
from cmm.sources.hdf5.strings import attribute
from cmm.sources.layouts.values import Floats, place_of, refuse_content, type_fault

# These are compared in lower case and without underscores or spaces.
_MARKERS = ("fillvalue", "missingvalue", "codemissingvalue", "nodata", "nodatavalue")
#: Other producers' packing attributes, each with the value at which it changes nothing.
_FOREIGN = {
    **dict.fromkeys(("scalefactor", "scalingfactor", "scale", "slope", "gain"), 1),
    **dict.fromkeys(("addoffset", "offset", "intercept"), 0),
}
_UNPACK = "Write the plain values to a new dataset."


def stored_type(dataset: Any) -> np.dtype:
    """The type to read a dataset as. HDF5 converts numbers of widths that NumPy lacks."""
    import h5py

    try:
        return dataset.dtype
    except (TypeError, ValueError):
        kind = dataset.id.get_type()
        if kind.get_class() == h5py.h5t.INTEGER and kind.get_size() < 8:
            return np.dtype(np.int64)
        real = kind.get_class() in (h5py.h5t.INTEGER, h5py.h5t.FLOAT)
        return np.dtype(np.float64) if real else np.dtype((np.void, kind.get_size()))


class Packing:
    """How the stored values of one numeric dataset stand for real ones."""

    def __init__(self, dataset: Any, name: str) -> None:
        self._dataset, self._name = dataset, name
        self._stored = stored = stored_type(dataset)
        refuse_content(type_fault(stored), name)
        self._unsigned = (
            stored.kind == "i" and text_attribute(dataset, "_Unsigned").lower() == "true"
        )
        (self.scale,) = self._numbers("scale_factor", (1.0,))
        (self.offset,) = self._numbers("add_offset", (0.0,))
        self.scales = (self.scale, self.offset) != (1, 0)
        self._floats = Floats(np.dtype(np.float64) if self.scales else stored, name)
        self.dtype, self.integer = self._floats.dtype, self._floats.integer
        if self.offset and self.scale != 1 and "calibrated_nt" in dataset.attrs:
            raise InputError(f"{name} is packed in HDF4's way, not netCDF's. {_UNPACK}")
        low, high = self._numbers("valid_range", (-np.inf, np.inf))
        self._valid = self._numbers("valid_min", (low,)) + self._numbers("valid_max", (high,))
        # The limits apply to stored values, but many files give them as unpacked floats.
        keys = ("valid_range", "valid_min", "valid_max")
        limits = [attribute(dataset, key) for key in keys if key in dataset.attrs]
        floats = any(np.asarray(limit).dtype.kind == "f" for limit in limits)
        self._valid_unpacked = self.scales and floats and stored.kind != "f"
        self._markers: dict[Any, str] = {}
        for key in attribute_keys(dataset):
            self._note(key)
        # What was never written reads as the fill value, and only zero is safe to take as data.
        if fill := _fill_value(dataset, stored):
            self._markers.setdefault(fill, "fill value")

    @property
    def zero_is_plain(self) -> bool:
        """Whether storage that was never written stands for zeros."""
        special = any(marker == 0 or why == "fill value" for marker, why in self._markers.items())
        return not (special or self.offset) and self._valid[0] <= 0 <= self._valid[1]

    def includes(self, other: Packing) -> bool:
        """Whether this does to the values all that ``other`` would."""
        return (
            (not other.scales or (self.scale, self.offset) == (other.scale, other.offset))
            and self._unsigned >= other._unsigned
            and other._valid in (self._valid, (-np.inf, np.inf))
            and all(marker in self._markers or np.isnan(marker) for marker in other._markers)
        )

    def check(self, values: np.ndarray, corner: tuple[int, ...]) -> None:
        """Refuse missing values in a box whose first element is at ``corner``."""
        for marker, why in self._markers.items():
            self._refuse(values == marker, values, corner, f"its {why}")
        if self._valid != (-np.inf, np.inf):
            if self._valid_unpacked:
                seen, (low, high) = self.decode(values), self._valid
                low, high = low - abs(self.scale) / 2, high + abs(self.scale) / 2
            else:
                seen, (low, high) = self.unsigned(values), map(self._as_unsigned, self._valid)
            with np.errstate(over="ignore"):
                outside = (seen < low) | (seen > high)
            self._refuse(outside, values, corner, "outside its valid range")

    def decode(self, values: np.ndarray) -> np.ndarray:
        """The real values."""
        values = self._floats(self.unsigned(values))
        if self.scales:
            with np.errstate(all="ignore"):  # what overflows is refused later, as infinite
                values = values * self.scale
                values += self.offset
        return values

    def unsigned(self, values: np.ndarray) -> np.ndarray:
        return values.view(values.dtype.str.replace("i", "u")) if self._unsigned else values

    def _as_unsigned(self, limit: float) -> float:
        return limit + 256**self._stored.itemsize if self._unsigned and limit < 0 else limit

    def _numbers(self, key: str, default: tuple[float, ...]) -> tuple[float, ...]:
        if key not in self._dataset.attrs:
            return default
        numbers = _parse(attribute(self._dataset, key))
        if len(numbers) != len(default) or np.isnan(numbers).any():
            wanted = "one number" if len(default) == 1 else "two numbers"
            raise InputError(f"{self._name}: its attribute {key} is not {wanted}. {_UNPACK}")
        return tuple(map(float, numbers))

    def _note(self, key: str) -> None:
        """Take in an attribute that marks missing values, and refuse one of unknown packing."""
        plain = as_text(key).lower().replace("_", "").replace(" ", "")
        if plain in _MARKERS:
            for marker in _parse(attribute(self._dataset, key)):
                if self._unsigned and marker >= 256**self._stored.itemsize // 2:
                    marker -= 256**self._stored.itemsize
                if self._stored.kind == "f":
                    with np.errstate(over="ignore"):
                        marker = self._stored.type(marker)
                self._markers[marker] = key
        elif plain in _FOREIGN and key not in ("scale_factor", "add_offset"):
            numbers = _parse(attribute(self._dataset, key))
            # On floats, a bare "scale" or "offset" is more likely a remark than a packing.
            packs = self._stored.kind != "f" or plain.endswith(("factor", "addoffset"))
            if packs and any(number != _FOREIGN[plain] for number in numbers):
                raise InputError(
                    f"{self._name} seems to be packed (it has the attribute {key!r}), and only "
                    f"scale_factor and add_offset are decoded. {_UNPACK}"
                )

    def _refuse(
        self, missing: np.ndarray, values: np.ndarray, corner: tuple[int, ...], why: str
    ) -> None:
        if missing.any():
            entry = f"data[{corner[0] + missing.argmax()}]"
            place = place_of(missing, corner) if len(corner) == 2 else entry
            raise InputError(
                f"{self._name} has a missing value at {place}: {values[missing][0]} is {why}. "
                "Fill in or drop the missing values first."
            )


def _parse(value: Any) -> list[Any]:
    """The numbers in an attribute, which some producers write as text."""
    array = np.ravel(value)
    if array.dtype.kind in "biuf":
        return (array.astype(np.float64) if array.dtype.kind == "f" else array).tolist()
    try:
        return [float(as_text(item)) for item in array.tolist()]
    except ValueError:
        return []


def _fill_value(dataset: Any, stored: np.dtype) -> Any:
    import h5py

    settings, value = dataset.id.get_create_plist(), np.zeros(1, stored)
    if settings.fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED:
        settings.get_fill_value(value)
    return value[0]
