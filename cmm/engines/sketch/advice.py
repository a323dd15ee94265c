"""The warning that goes with an incomplete answer: what it lacks, and only steps that can help."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from cmm.passes.origin import missing_shards
from cmm.store.contents import Contents

if TYPE_CHECKING:
    from cmm.engines.sketch.recover.request import Found

#: With fewer readings than the first, positions are confused. The second is a depth that is safe.
_FEW_READINGS, _SAFE_DEPTH = 3, 5


def shortfall(resolution: float, k: int | None, delta: float | None, bound: float) -> str:
    """What may be missing. No entry is larger than ``bound``."""
    if resolution >= bound:
        cause = "could not be searched in full" if math.isinf(bound) else "is too coarse"
        return f"this sketch {cause}, so entries of any size may be missing."
    opening = f"this sketch resolves entries above {resolution:.3g}, so some"
    if delta is not None and delta < resolution:
        return f"{opening} between {delta:.3g} and {resolution:.3g} may be missing."
    return f"{opening} of {f'the {k} largest' if k else 'those asked for'} may be missing."


def remedy(
    contents: Contents, found: Found, delta: float | None, verified: bool, bound: float
) -> str:
    design, parts = contents.design, contents.parts
    rereadable = all(
        operand.location or (part.objects and part.objects[number] is not None)
        for part in parts
        for number, operand in enumerate(part.operands)
    )
    whole = design.hashes.is_one_to_one(design.shape)
    ways = _other_sketches(contents, found, delta)
    sentences = {
        "rounding": ["The limit is rounding."],
        "ambiguity": ["The table cannot tell some entries from others that have the same cells."],
        "resources": ["The search ran short of time or memory. Ask for less, or raise --memory."],
    }.get(found.obstacle, [])
    if ways:
        sentences.append(f"Sketch again with {', or with '.join(ways)}.")
    if found.obstacle == "rounding" and found.resolution < bound:
        sentences.append(f"The answer for --delta {1.1 * found.resolution:.2g} is complete.")
    if rereadable and not verified and (found.obstacle != "rounding" or whole):
        sentences.append("--verify also looks deeper.")
    one_job = len({part.job for part in parts}) == 1 and not missing_shards(parts)
    if rereadable and one_job and not (ways or (whole and verified)):
        command = "pairs X" if design.symmetric else "topk A B"
        sentences.append(f"`cmm {command}` works from the inputs, and is always complete.")
    return " ".join(sentences)


def _other_sketches(contents: Contents, found: Found, delta: float | None) -> list[str]:
    design = contents.design
    if found.obstacle == "rounding":
        return ["--precision double"] * design.float32
    ways = []
    if found.obstacle != "resources":
        sizes = [f"-b {found.buckets_needed}"] * bool(found.buckets_needed)
        readings = design.hashes.depth * (1 + design.symmetric)
        if readings < _FEW_READINGS or found.obstacle == "ambiguity":
            sizes.append(f"-d {max(_SAFE_DEPTH, design.hashes.depth + 2)}")
        ways += [" ".join(sizes)] * bool(sizes)
    # Sizes that were chosen for this threshold, or for a lower one, would be chosen again.
    if design.delta is None or (delta and delta < design.delta):
        ways.append(f"--delta {f'{delta:g}' if delta else 'D'} to let cmm choose the sizes")
    elif not delta:
        ways.append(f"a --delta under {design.delta:g}")
    return ways
