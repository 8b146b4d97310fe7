"""The genetic model over many variants."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from lifecourse.errors import ConvergenceWarning, InputError, checked_keywords, listed, warn
from lifecourse.tables import column_name
from stpmpy.arguments import named, refuse_unknown
from stpmpy.converge import warn_of_doubts
from stpmpy.genotypes import (
    NAMES,
    OneBiomarker,
    allele_effects,
    checked_effects,
    genotype_rows,
    one_biomarker,
    read_genotype,
    read_one_biomarker,
    widen,
)
from stpmpy.layouts import table_of
from stpmpy.newton import Controls, Maximum
from stpmpy.one_dimensional import chi_square, covariance_as_r, whole_hessian


def _climb(
    data: OneBiomarker, null: Maximum, effects: Sequence[str], genotype: np.ndarray | float
) -> tuple[Any, Maximum]:
    """One run from the null fit, and other starts only if that fails."""
    problem, start = data.problem(effects, genotype), widen(null.x, effects)
    found = problem.run(start, Controls())
    return problem, found if found is not None and found.converged else problem.solve(start, Controls())


def _test_variant(
    data: OneBiomarker, null: Maximum, effects: Sequence[str], corrected: bool, genotype: np.ndarray
) -> dict[str, Any]:
    typed = ~np.isnan(genotype)
    genotype = genotype[typed]
    row = {"n": len(genotype), "frequency": genotype.mean() / 2 if len(genotype) else np.nan, "converged": False}
    if len(np.unique(genotype)) < 2:
        return row | {"note": "no variation"}
    try:
        if not typed.all():
            data = replace(data, summary=data.summary.of_people(typed))
            null = _climb(data, null, (), 0.0)[1]
        problem, found = _climb(data, null, effects, genotype)
    except InputError as error:
        return row | {"note": str(error)}
    covariance = found.covariance if corrected else covariance_as_r(whole_hessian(problem, found.x), found)
    for name, (beta, se) in zip(effects, allele_effects(problem.model, effects, found.x, covariance), strict=True):
        row |= {f"beta_{name}": beta, f"se_{name}": se, f"p_{name}": special.chdtrc(1, chi_square(beta, se, corrected))}
    converged, labels = found.converged and null.converged, np.array(problem.model.layout.labels)
    statistic = max(2 * (found.log_likelihood - null.log_likelihood), 0.0) if converged else np.nan
    note = f"on a bound: {listed(labels[found.bounded])}" if found.bounded.any() else ""
    test = {"lr_statistic": statistic, "p_value": special.chdtrc(len(effects), statistic)}
    return row | test | {"converged": converged, "note": note if converged else "did not converge"}


@checked_keywords
def spm_scan(
    spm_data: Any,
    gene_data: Any,
    effect: str | Sequence[str] = "a",
    *,
    variants: Sequence[str] | None = None,
    start: Mapping[str, float] | None = None,
    lower: Any = None,
    upper: Any = None,
    workers: int = 1,
    client: Any = None,
    progress: bool | None = None,
    corrected: bool = True,
) -> pd.DataFrame:
    """Fit `spm_con_1d_g`'s model to each of many variants, starting from one null fit.

    Parameters
    ----------
    spm_data : table or path
        The long layout, in six columns.
    gene_data : table or path
        A column ``id``, and a column of allele counts or dosages, from 0 to 2, for each variant. People whose genotype
        is missing are left out of that variant's fit, and of its null fit.
    effect : str or list of str
        The parameters that a variant may move: any of a, b, q, f, f1 and mu0.
    variants : list of str, optional
        The columns to test; all by default.
    start : dict, optional
        Starting values for the null fit, by `spm_con_1d`'s names.
    lower, upper : list of float, optional
        As for `spm_con_1d`.
    workers : int
        Processes on this machine; -1 for one on each core.
    client : dask.distributed.Client, optional
        A cluster to use instead.
    progress : bool, optional
        Whether to show a bar; by default, in a terminal or a notebook.
    corrected : bool
        False gives the likelihood, bounds, standard errors and Wald tests of R's ``spm_con_1d_g``.

    Returns
    -------
    pandas.DataFrame
        A row for each variant: ``variant``, ``n`` people, the allele's ``frequency``; ``beta_X``, ``se_X`` and the
        Wald test's ``p_X`` for each effect X; ``lr_statistic``, ``df`` and ``p_value`` of the likelihood-ratio test of
        all effects together; ``converged`` and a ``note``.
    """
    from lifecourse.parallel import parallel_map

    if not (effects := checked_effects(effect)):
        raise InputError(f"effect must name at least one parameter, not {effect!r}.")
    corrected, starts = corrected is None or bool(corrected), {} if start is None else named("start", start)
    refuse_unknown("start", starts, NAMES)
    rows, genes = read_one_biomarker(spm_data), table_of(gene_data, "gene_data")
    if variants is None:
        names = [name for name in genes.columns if name != column_name(genes, "id")]
    else:
        names = [column_name(genes, name) for name in ([variants] if isinstance(variants, str) else variants)]
    positions = genotype_rows(genes, rows.ids)
    listed_people = positions >= 0
    if not names or not listed_people.any():
        raise InputError("gene_data has no genotype for anyone in spm_data.")
    if not listed_people.all():
        warn(f"gene_data has no row for id {listed(rows.ids[~listed_people])}, who are left out.")
    genotypes = [read_genotype(genes, name, positions[listed_people]) for name in names]
    data = one_biomarker(rows.take(listed_people[rows.person]), starts, lower, upper, corrected)
    data = replace(data, summary=data.summary.of_people(listed_people))
    null = data.problem().solve(data.start, Controls())
    warn_of_doubts(null, NAMES)
    test = functools.partial(_test_variant, data, null, effects, corrected)
    found = parallel_map(test, genotypes, workers=workers, client=client, progress=progress, description="Variants")
    per_effect = [f"{kind}_{name}" for name in effects for kind in ("beta", "se", "p")]
    columns = ["variant", "n", "frequency", *per_effect, "lr_statistic", "df", "p_value", "converged", "note"]
    table = pd.DataFrame(found).assign(variant=names, df=len(effects)).reindex(columns=columns)
    if len(failed := table["variant"][~table["converged"]]):
        warn(f"There is no test for {listed(failed)}; the column 'note' says why.", ConvergenceWarning)
    return table
