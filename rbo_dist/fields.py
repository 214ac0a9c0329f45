"""The fields that every store has. The store's writer and its readers share these names."""

FORMAT_VERSION = 1
STORE_NAME = "results.zarr"

PROBABILITIES = tuple(
    f"{prefix}{name}{suffix}"
    for prefix in ("", "verified_")
    for name in ("pf", "buffered_pf")
    for suffix in ("", "_low", "_high")
)
COUNTS = ("iterations", "passes", "evaluations", "gradient_evaluations")
NUMBERS = ("cost", *PROBABILITIES, "beta", *COUNTS, "seconds")
