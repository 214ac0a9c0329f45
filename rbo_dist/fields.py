"""The fields that every store has. The store's writer and its readers share these names."""

from enum import IntFlag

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
NAMED_DIMS = ("variable", "random_variable", "mode", "cut_set", "constant")
# The axes along which several keys advance together: lists under `zip`, and intervals.
ZIP, HYPERCUBE = "zip", "hypercube"

# Runs of a study, up to which each gets design points and sensitivities. These take some 20 ms,
# which is little beside a design and much beside a quick estimate.
MOST_EXPLAINED_DESIGNS, MOST_EXPLAINED_ESTIMATES = 100, 16


class Doubt(IntFlag):
    """Why a cut set's first-order reading is doubtful. Stored as `doubts`, so the values stay."""

    SEVERAL_POINTS = 1
    CURVED = 2
    KINK = 4
    PARALLEL = 8
    MEDIANS_FAIL = 16
    NO_POINT = 32
    DISCRETE = 64
    COPULA = 128
    GATE = 256


class Gap(IntFlag):
    """What a run's explanation lacks. Stored as `explanation_gaps`, so the values stay."""

    FAILED = 1
    DATA = 2
    COSTLY = 4
    LARGE = 8
    CURVED = 16
    UNREADABLE = 32
    ROUGH_PRICE = 64
    NO_PRICE = 128
    SURROGATE = 256


# No method's detail may have one of these names.
RESERVED = {
    *TEXTS,
    *NUMBERS,
    *("design", "active_bound", "target_missed", "target_level", "model_calls", "check_calls"),
    *("constraints_broken", "choice", "choice_values", "optimum_choice"),
    *("cost_low", "cost_high", "cost_doubted", "building_cost", "risk_point"),
    *(f"mode_{name}" for name in PROBABILITIES),
    # The explanation of a design.
    *("explanation_gaps", "doubts", "leading_cut_set", "first_order_beta", "beta_margin"),
    *("mode_probability", "mode_buffered_probability", "mode_share", "mode_target"),
    *("random_mean", "random_std", "characteristic_value", "partial_factor", "constant_value"),
    *(f"{of}_by_{what}" for of in ("beta", "cost") for what in ("mean", "std", "constant")),
    *("beta_by_design", "cost_per_beta", "tenfold_price", "margin_edge", "margin_cdf"),
    *("region_axis", "region_ratio", "region_cost", "region_constraint"),
    *("interval", "margin_bin", "region_x", "region_y"),
    # Dimensions, and the keys that can be axes.
    *(*NAMED_DIMS, "iteration", "point", "sample", "start", "repeat", ZIP, HYPERCUBE),
    *("problem", "method", "target", "samples", "check_samples", "confidence", "seed", "engine"),
    # What the JSON and `Result` add.
    *("check", "active_bounds", "cut_set_shares", "dataset"),
    *("modes", "governing_modes", "sensitivity", "cautions", "other_optima"),
}
# The report relies on the dimensions of these, which a method from outside cannot state.
OF_SHIPPED_METHODS = {
    *("design_point", "design_point_u", "design_point_beta", "importance_factor"),
    *("beta_sensitivity", "cut_set_share", "sample_u", "crossing_u", "history_u"),
    *("optimum_cost", "optimum_design", "continuous_bound", "is_proved"),
    *(f"risk_curve_{name}" for name in ("pf", "building", "total")),
    *("cost_pf", "cost_beta"),
    *("reused_calls", "next_budget", "call_role", "call_inputs", "call_outputs"),
    *("check_predicted", "check_deviations", "check_true", "check_factor"),
}


def element_names(name: str, size: int | None) -> list[str]:
    """A vector is stored, and solved, as its elements. Without a size, the name is a scalar's."""
    return [name] if size is None else [f"{name}[{index}]" for index in range(size)]


def declared_name(name: str) -> str:
    """The name in the problem file of an element `A[0]`, or of a column `beam.W`."""
    return name.partition("[")[0].partition(".")[0]
