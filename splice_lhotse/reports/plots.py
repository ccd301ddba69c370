"""The report's pictures."""

import io
import math

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from ..numerics import Array
from .scores import Results, snr_of

STYLE = {"text.parse_math": False, "font.size": 10}  # names and ids are text, whatever dollar signs they hold


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def against_snr(report: Results) -> bytes | None:
    """Each system's error rate, or failing that its distance, by SNR. None if no condition names an SNR."""
    snrs = {name: snr_of(name) for name in report.conditions}
    levels = sorted({snr for snr in snrs.values() if snr is not None})
    if not levels:
        return None
    measure = "distance" if report.total(report.systems[0]).wer is None else "wer"
    groups = {f"{level:g}": [name for name in snrs if snrs[name] == level] for level in levels}
    groups |= {"clean": ["clean"]} if "clean" in snrs else {}
    with rc_context(STYLE):  # type: ignore[arg-type]
        figure = Figure((7.5, 4), layout="constrained")
        axes = figure.subplots()
        lines = [
            axes.plot(
                list(groups),
                [getattr(report.total(system, names), measure) for names in groups.values()],
                marker="os^vD"[index % 5],
            )[0]
            for index, system in enumerate(report.systems)
        ]
        axes.set(
            xlabel="SNR (dB)",
            ylabel="Word error rate (%)" if measure == "wer" else "Distance to clean (RMS)",
            ylim=(0, None),
        )
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.3)
        axes.legend(lines, report.systems, frameon=False)
        return _png(figure)


def side_by_side(panels: dict[str, Array]) -> bytes:
    """One utterance's features, each less its mean, and all in units of the first panel's deviations."""
    columns = min(3, len(panels))
    rows = math.ceil(len(panels) / columns)
    scale = next(iter(panels.values())).std(axis=0) + 1e-6
    with rc_context(STYLE):  # type: ignore[arg-type]
        figure = Figure((10, 2.6 * rows), layout="constrained")
        grid = figure.subplots(rows, columns, squeeze=False, sharey=True)
        for axes, (title, features) in zip(grid.flat, panels.items(), strict=False):
            shown = ((features - features.mean(axis=0)) / scale)[:1000]
            image = axes.imshow(
                np.transpose(shown),
                aspect="auto",
                origin="lower",
                cmap="RdBu_r",
                vmin=-3,
                vmax=3,
                interpolation="nearest",
            )
            axes.set(title=title, xlabel="frame")
        for axes in grid.flat[len(panels) :]:
            axes.set_visible(False)
        for axes in grid[:, 0]:
            axes.set_ylabel("dimension")
            axes.yaxis.get_major_locator().set_params(integer=True)
        figure.colorbar(image, ax=grid, label="standard deviations")
        return _png(figure)
