"""The standard normal distribution function, on many samples."""

from typing import Any

from scipy import special

from rbo_dist.numerics.stand_ins import stand_in_for


@stand_in_for("rbo_dist.numerics.normal_cdf_loops:normal_cdf")
def normal_cdf(z: Any) -> Any:
    return special.ndtr(z)
