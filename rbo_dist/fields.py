"""The fields that every store has. The store's writer and its readers share these names."""

FORMAT_VERSION = 2
STORE_NAME = "results.zarr"

PROBABILITIES = tuple(
    f"{prefix}{name}{suffix}"
    for prefix in ("", "verified_")
    for name in ("pf", "buffered_pf")
    for suffix in ("", "_low", "_high")
)
COUNTS = ("iterations", "passes", "evaluations", "gradient_evaluations")
NUMBERS = ("cost", *PROBABILITIES, "beta", *COUNTS, "seconds")
TEXTS = ("status", "message", "release", "run_key")
NAMED_DIMS = ("variable", "random_variable", "mode", "cut_set")

# No method's detail may have one of these names.
RESERVED = {
    *TEXTS,
    *NUMBERS,
    *("design", "active_bound", "target_missed", "target_level", "model_calls", "check_calls"),
    *(f"mode_{name}" for name in PROBABILITIES),
    # Dimensions, and the keys that can be axes.
    *(*NAMED_DIMS, "iteration", "point", "sample", "start", "repeat"),
    *("problem", "method", "target", "samples", "check_samples", "confidence", "seed", "engine"),
    # What the JSON and `Result` add.
    *("check", "active_bounds", "cut_set_shares", "dataset"),
}
# The report relies on the dimensions of these, which a method from outside cannot state.
OF_SHIPPED_METHODS = {
    *("design_point", "design_point_u", "design_point_beta", "importance_factor"),
    *("beta_sensitivity", "cut_set_share", "sample_u", "crossing_u", "history_u"),
    *("optimum_cost", "optimum_design"),
}
