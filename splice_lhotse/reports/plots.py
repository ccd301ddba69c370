"""The report's pictures."""

import collections
import io

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ..numerics import Array
from .example import COMPENSATED, NOISY
from .results import Results
from .scores import Score, Total, snr_of

STYLE = {"text.parse_math": False, "font.size": 10}  # names and ids are text, whatever dollar signs they hold
MOST_FRAMES = 1000
#: More SNRs than this were measured and not set, so they are pooled in steps of this many dB.
MOST_LEVELS, STEP = 15, 5


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def against_snr(report: Results) -> bytes | None:
    """Each system's error rate, or failing that its distance, by SNR. None if no condition names an SNR."""
    snrs = {name: snr_of(name) for name in report.conditions}
    if len(set(snrs.values())) > MOST_LEVELS:
        snrs = {name: snr and STEP * round(snr / STEP) for name, snr in snrs.items()}
    levels = sorted({snr for snr in snrs.values() if snr is not None})
    if not levels:
        return None
    measure = "distance" if report.total(report.systems[0]).wer is None else "wer"
    ticks = [f"{level:g}" for level in levels] + (["clean"] if "clean" in snrs else [])
    groups: dict[tuple[str, str], list[Score]] = collections.defaultdict(list)
    for score in report.scores:
        if (snr := snrs[score.condition]) is not None or score.condition == "clean":
            groups[score.system, "clean" if snr is None else f"{snr:g}"].append(score)
    with rc_context(STYLE):  # type: ignore[arg-type]
        figure = Figure((7.5, 4), layout="constrained")
        axes, lines = figure.subplots(), []
        for index, system in enumerate(report.systems):
            values = [getattr(Total.of(groups[system, tick]), measure) for tick in ticks]
            lines += axes.plot(ticks, values, marker="os^vD"[index % 5])
        axes.set(
            xlabel="SNR (dB)",
            ylabel="Word error rate (%)" if measure == "wer" else "Distance to clean (RMS)",
            ylim=(0, None),
        )
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.3)
        axes.legend(lines, report.systems, frameon=False)
        return _png(figure)


def side_by_side(panels: dict[str, Array], gains: dict[str, Array]) -> bytes:
    """A row for each version of one utterance: its (T, D) features, and how they differ from the noisy ones.

    Features are shown less their mean, in units of the largest deviation in any row. The difference is the (T, B) gains
    where there are any, and otherwise that of the features.
    """
    panels = {NOISY: next(iter(panels.values()))} | panels  # the noisy row comes first
    scale = np.max([features.std(axis=0) for features in panels.values()], axis=0) + 1e-6
    changes = gains or {title: (panels[title] - panels[NOISY]) / scale for title in panels if title != NOISY}
    # Digital silence makes the ideal change huge, so the models set the range of the colours.
    by_models = [change for title, change in changes.items() if title != "clean"] or changes.values()
    largest = max((np.percentile(np.abs(change), 98) for change in by_models), default=0) + 1e-3
    with rc_context(STYLE):  # type: ignore[arg-type]
        figure = Figure((10, 0.9 + 1.9 * len(panels)), layout="constrained")
        grid = figure.subplots(len(panels), 2 if changes else 1, squeeze=False, sharex=True)
        for row, (title, features) in zip(grid, panels.items(), strict=True):
            left = _draw(row[0], (features - features.mean(axis=0)) / scale, 3, "magma", title, "dimension")
            if title in changes:
                heading = "the ideal change" if title == "clean" else f"the change: {title.removeprefix(COMPENSATED)}"
                right = _draw(row[1], changes[title], largest, "RdBu_r", heading, "mel band" if gains else "dimension")
            elif changes:
                row[1].set_visible(False)
        figure.supxlabel("frame", fontsize="medium")
        figure.colorbar(left, ax=grid[:, 0], label="standard deviations", aspect=12 * len(panels))
        if changes:
            label = "gain (dB)" if gains else "standard deviations"
            figure.colorbar(right, ax=grid[:, 1], label=label, aspect=12 * len(panels))
        return _png(figure)


def _draw(axes: Axes, values: Array, limit: float, colours: str, title: str, rows: str) -> AxesImage:
    """(T, D) values, with colours from −limit to +limit."""
    shown = values[:MOST_FRAMES].T
    image = axes.imshow(shown, colours, aspect="auto", origin="lower", vmin=-limit, vmax=limit, interpolation="nearest")
    axes.set(title=title, ylabel=rows)
    axes.locator_params(integer=True)
    return image
