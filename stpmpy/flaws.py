"""The one warning that a call gives when it follows flaws of R's."""

from lifecourse.errors import use_correction

TRANSPOSED_DRIFT = (
    "R's spm_discrete transposes the matrices R and a, which swaps the biomarkers' effects on each other."
)


def warn_of_flaws(corrected: bool | None, *flaws: str) -> None:
    """Name the flaws that apply (an empty text does not), unless the caller chose a mode."""
    if text := " ".join(flaw for flaw in flaws if flaw):
        use_correction(corrected, text)
