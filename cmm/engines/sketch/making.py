"""Make the sketch that a design describes."""

from cmm.engines.sketch.deflate import deflated
from cmm.engines.sketch.merge import check_scales
from cmm.engines.sketch.sizing.forecast import check_size
from cmm.engines.sketch.sums import covariance_pass, product_pass
from cmm.passes.job import Job
from cmm.store.contents import Contents, Design


def make_sketch(job: Job, design: Design) -> Contents:
    check_size(design)
    contents = (covariance_pass if job.symmetric else product_pass)(job, design)
    check_scales(contents)
    return deflated(contents, job.runtime)
