"""Which of R's documented defects a call can run into, judged from the call alone.

Each is named by its test in tests/msmpy/fitting/test_defects_of_r.py, which checks our answer against a closed form.
"""

import numpy as np

from parity.differential.models import CENSORED, Call, Outcome


def _misplaces_a_base_category(hmodel: list[Outcome]) -> bool:
    """R finds a categorical outcome's base by its rank among such outcomes, not by its state and column."""
    parts = [outcome.arguments if outcome.constructor == "hmmMV" else (outcome,) for outcome in hmodel]
    places = [
        (s, c) for s, outcomes in enumerate(parts) for c, part in enumerate(outcomes) if part.constructor == "hmmCat"
    ]
    return any(set(axis) != set(range(len(set(axis)))) for axis in zip(*places, strict=True))


def _ties_early_in_a_row(call: Call) -> bool:
    """R misreads a row of ematrix in which a new label follows a repeated one."""
    rows = np.nonzero(call.options["ematrix"])[0]
    labels = [np.array(call.options["econstraint"])[rows == row].tolist() for row in set(rows)]
    return any(
        len(set(row[:place])) < place and label not in row[:place] for row in labels for place, label in enumerate(row)
    )


def possible_defects(call: Call) -> list[str]:
    options, data = call.options, call.data[call.data["t"].notna()]
    hmodel, univariate = options.get("hmodel", []), "y2" not in data
    has_outcomes, states = bool(hmodel) or "phase_states" in options, len(options["qmatrix"])
    known = data["known"] > 0 if "known" in data else data["t"] < 0
    formulas = " ".join(filter(None, [*options.get("hcovariates", []), options.get("misccovariates")]))
    last = call.data.drop_duplicates("id", keep="last")
    on_rates = options.get("covariates")
    every_formula = [*(on_rates.values() if isinstance(on_rates, dict) else [on_rates]), options.get("misccovariates")]
    every_formula += [*options.get("hcovariates", []), options.get("initcovariates")]
    cuts = "pci" in options
    conditions = {
        "a_state_without_errors_before_one_with_them": _misplaces_a_base_category(hmodel),
        "missing_outcomes_say_nothing": univariate and (data["y"].isna() & (known | has_outcomes)).any(),
        "a_last_row_without_its_outcomes_covariates_is_dropped": any(
            name in formulas and last[name].isna().any() for name in "xg"
        ),
        "initcovariates_matter_only_in_the_first_row": any(
            name in options.get("initcovariates", "") and data[name].isna().any() for name in "xg"
        ),
        "a_product_named_before_its_parts": "~ x * z" in every_formula
        and next(f for f in every_formula if f in ("~ z", "~ x", "~ x * z")) == "~ z",
        "obstrue_at_a_first_row": (known & ~data["id"].duplicated() & (data["y"] == CENSORED)).any(),
        "ties_within_a_row_of_ematrix": "econstraint" in options and _ties_early_in_a_row(call),
        "pci_keeps_initial_probabilities_with_their_subjects": cuts and np.ndim(options.get("initprobs", 0)) == 2,
        "pci_with_no_effect_leaves_an_outcome_model_alone": cuts
        and has_outcomes
        and (
            (data["y"] == states + 1).any()
            or np.any(options["qmatrix"], axis=1).sum() == 1
            or ("deathexact" not in options and (data["kind"] == 2).any())
        ),
    }
    return [name for name, applies in conditions.items() if applies]
