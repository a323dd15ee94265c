"""Random Matrix Market files in every form, written without any of cmm's code."""

import bz2
import gzip
import lzma

import numpy as np

PACKERS = {"plain": bytes, "gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress}
MIRRORS = {"general": 0, "symmetric": 1, "skew-symmetric": -1}
ORDERS = ("rows", "columns", "falling", "late", "shuffled")


def random_file(random, shape, layout, field, symmetry, order="shuffled"):
    """The text and the matrix. Values are multiples of 1/8, so that sums are exact."""
    mirror, matrix = MIRRORS[symmetry], np.zeros(shape)
    places = [
        (i, j)
        for j in range(shape[1])
        for i in range(shape[0])
        if not mirror or i >= j + (mirror < 0)
    ]
    if layout == "coordinate" and places:
        picks = random.integers(len(places), size=random.integers(2 * len(places)))  # with repeats
        places = [places[pick][:: -1 if mirror and pick % 3 == 0 else 1] for pick in picks]
        if order == "rows":
            places.sort()
        elif order != "shuffled":
            places.sort(key=lambda place: (place[1], -place[0] if order == "falling" else place[0]))
            places = places[1:] + places[:1] if order == "late" else places
    lines = []
    for i, j in places:
        value = {"real": random.integers(-99, 99) / 8, "integer": random.integers(-99, 99)}.get(
            field
        )
        fields = [i + 1, j + 1] * (layout == "coordinate") + [value] * (field != "pattern")
        lines.append(" ".join(map(str, fields)))
        matrix[i, j] += 1 if value is None else value
        if i != j and mirror:
            matrix[j, i] += mirror * (1 if value is None else value)
    size = " ".join(map(str, [*shape] + [len(lines)] * (layout == "coordinate")))
    banner = f"%%MatrixMarket matrix {layout} {field} {symmetry}"
    return "\n".join([banner, "% a comment", size, *lines, ""]), matrix


def random_form(random):
    """Keywords for `random_file`, but for the shape."""
    while True:
        form = {
            "layout": random.choice(["coordinate", "coordinate", "array"]),
            "field": random.choice(["real", "integer", "pattern"]),
            "symmetry": random.choice(["general", *MIRRORS]),
            "order": random.choice(ORDERS),
        }
        if form["field"] != "pattern" or not {"array", "skew-symmetric"} & set(form.values()):
            return form


def any_file(random, most=14):
    form, (rows, cols) = random_form(random), random.integers(most, size=2).tolist()
    return random_file(random, (rows, cols if form["symmetry"] == "general" else rows), **form)


def mutate(random, data, alphabet=b'0123456789 \t\r\n.,;+-eEdD%#"x\0\xff'):
    data = bytearray(data)
    for _ in range(random.integers(1, 4)):
        at, length = random.integers(len(data) + 1), random.integers(1, 12)
        letter = bytes([random.choice(list(alphabet))])
        changes = [(1, letter), (0, letter), (1, b""), (length, b""), (len(data), b"")]
        changes += [(0, data[at : at + length]), (0, letter * 3 * length), (1, random.bytes(1))]
        removed, added = changes[random.integers(len(changes))]
        data[at : at + removed] = added
    return bytes(data)
