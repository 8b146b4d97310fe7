"""The log-likelihood over a grid of two parameters."""

from typing import Any

import numpy
from numpy.typing import ArrayLike

from lifecourse.arguments import count, vector
from lifecourse.errors import InputError, choice
from msmpy.outputs.core import as_fit
from msmpy.outputs.manual import extractor
from msmpy.plots.styles import labelled_axes, read_range

_HEIGHT = "Log-likelihood"


def _read_pair(params: Any, labels: list[str]) -> list[int]:
    given = [
        labels.index(item) + 1 if isinstance(item, str) and item in labels else item
        for item in numpy.ravel(numpy.array(params, object))
    ]
    if len(given) != 2 or given[0] == given[1] or not set(given) <= set(range(1, len(labels) + 1)):
        raise InputError(f"params must be two of the {len(labels)} free parameters, by number from 1 or by label.")
    return [int(place) - 1 for place in given]


def _space(ax: Any) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.figure(figsize=(6.4, 5.2), layout="constrained").add_subplot(projection="3d")
    if ax.name != "3d":
        raise InputError('For type="persp", ax must be made with projection="3d".')
    return ax


@extractor
def surface_msm(
    x: Any,
    params: ArrayLike = (1, 2),
    np: int = 10,
    type: str = "contour",
    point: ArrayLike | None = None,
    xrange: ArrayLike | None = None,
    yrange: ArrayLike | None = None,
    *,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Plot the log-likelihood against two parameters, with the others held.

    Parameters
    ----------
    {x}
    params : pair of int or str
        Among the free parameters, by number from 1 or by label, such as ``"logq[1,2]"``.
    np : int
        Grid points along each.
    type : {"contour", "filled.contour", "persp", "image"}
    point : array_like, optional
        All the free parameters, on the working scale; by default the estimates.
    xrange, yrange : pair of float, optional
        By default two standard errors either side of `point`.
    {ax}
        Also R's ``xlab`` and ``ylab``; ``nlevels`` or ``levels`` for contours; and ``theta`` and ``phi`` for "persp".

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    {psor}
    >>> msmpy.surface_msm(fit, params=[1, 4], type="filled.contour").get_ylabel()
    'hieffusn[1,2]'
    """
    fit, kind = as_fit(x), choice("type", str(type).replace("_", "."), ("contour", "filled.contour", "persp", "image"))
    parameters, size, covariance = fit.model.parameters, count("np", np, least=2), fit.estimate.covariance
    pair = _read_pair(params, parameters.free_labels)
    centre = fit.estimate.free if point is None else vector("point", point, len(parameters.free))
    grids = []
    for place, span, argument in zip(pair, (xrange, yrange), ("xrange", "yrange"), strict=True):
        if span is None and covariance is not None:
            span = centre[place] + 2 * numpy.sqrt(covariance[place, place]) * numpy.array([-1, 1])
        if span is None:
            raise InputError(f"This fit has no standard errors, so {argument} is needed.")
        grids.append(numpy.linspace(*read_range(span, argument), size))
    across, up = numpy.meshgrid(*grids)
    points = numpy.tile(centre, (across.size, 1))
    points[:, pair] = numpy.column_stack([across.ravel(), up.ravel()])
    heights = numpy.ma.masked_invalid([fit.likelihood.value(row) for row in parameters.expand(points)]).reshape(
        up.shape
    )

    names = [
        options.pop(name, parameters.free_labels[place]) for name, place in zip(("xlab", "ylab"), pair, strict=True)
    ]
    if kind == "persp":
        view = {"azim": options.pop("theta", 30) - 90, "elev": options.pop("phi", 30)}
        ax = labelled_axes(_space(ax), names[0], names[1], options)
        ax.plot_surface(across, up, heights.filled(numpy.nan), cmap="viridis")
        ax.set_zlabel(_HEIGHT, labelpad=12)
        ax.view_init(**view)
        ax.set_box_aspect(None, zoom=0.88)
        return ax
    levels = None if kind == "image" else options.pop("levels") if "levels" in options else options.pop("nlevels", 10)
    ax = labelled_axes(ax, names[0], names[1], options)
    if kind == "contour":
        ax.clabel(ax.contour(across, up, heights, levels=levels), fontsize="small", fmt="%.6g")
    else:
        drawn = (
            ax.pcolormesh(across, up, heights) if kind == "image" else ax.contourf(across, up, heights, levels=levels)
        )
        ax.figure.colorbar(drawn, ax=ax, label=_HEIGHT)
    return ax


def _of_type(kind: str, x: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if "type" in options:
        raise InputError(f"This draws the type {kind!r}; for another, call surface_msm.")
    options["type"] = kind
    return surface_msm(x, *arguments, **options)


@extractor
def contour_msm(x: Any, *arguments: Any, **options: Any) -> Any:
    """`surface_msm` as contour lines; it takes the same arguments, but for ``type``.

    Examples
    --------
    {psor}
    >>> msmpy.contour_msm(fit).get_xlabel()
    'logq[1,2]'
    """
    return _of_type("contour", x, arguments, options)


@extractor
def persp_msm(x: Any, *arguments: Any, **options: Any) -> Any:
    """`surface_msm` in perspective; it takes the same arguments, but for ``type``.

    Examples
    --------
    {psor}
    >>> msmpy.persp_msm(fit).get_zlabel()
    'Log-likelihood'
    """
    return _of_type("persp", x, arguments, options)


@extractor
def image_msm(x: Any, *arguments: Any, **options: Any) -> Any:
    """`surface_msm` as coloured cells; it takes the same arguments, but for ``type``.

    Examples
    --------
    {psor}
    >>> msmpy.image_msm(fit, np=5).collections[0].get_array().shape
    (5, 5)
    """
    return _of_type("image", x, arguments, options)
