"""Make the sketch that a design describes."""

from cmm.base.limits import require_memory
from cmm.engines.sketch.deflate import deflated
from cmm.engines.sketch.merge import check_scales
from cmm.engines.sketch.sizing.fixed import flags
from cmm.engines.sketch.sums import covariance_pass, product_pass
from cmm.passes.job import Job
from cmm.store.contents import Contents, Design


def check_size(design: Design) -> None:
    remedy = "Use a smaller -b or -d"
    if design.locator_depth:
        remedy += ", or --locator off"
    if design.rank:
        remedy += ", or a smaller --deflate"
    require_memory(2 * design.nbytes, f"a sketch with {flags(design)}", f"{remedy}.")


def make_sketch(job: Job, design: Design) -> Contents:
    check_size(design)
    contents = (covariance_pass if job.symmetric else product_pass)(job, design)
    check_scales(contents)
    return deflated(contents, job.runtime)
