"""The part of a report that says what each covariate gains, and shows its effect."""

from __future__ import annotations

from matplotlib.figure import Figure

from ..model.effects import Effect
from ..model.model import Model
from ..selection.candidates import name_transform
from ..selection.pooling import Pooled
from .figures import BLUE, INK, ORANGE, label, new_figure
from .page import Page, format_number


def add_effects(page: Page, pooled: Pooled, model: Model) -> None:
    page.heading("What else is known")
    page.paragraph(
        "Each covariate has one slope, which is shrunk towards zero for as long as that helps at "
        "held-out stations. Its gain is how much larger the error there would be without it. "
        "Covariates that stand in for each other gain little each."
    )
    gains = [(name, round(100 * gain, 1)) for name, gain in pooled.gains.items()]
    page.table(("Covariate", "Gain (%)"), gains)
    used = [effect for effect in model.effects if effect.slope]
    if not used:
        page.paragraph("None of them helps, so the estimates rest on the readings alone.")
        return
    scale = "values" if model.transform.kind == "none" else "transformed values"
    rows = [(effect.name, effect.slope, _describe(effect)) for effect in used]
    page.table(("Covariate", "Slope", "How it acts"), rows, f"The slopes act on the {scale}.")
    sizes = {effect.name: pooled.sizes[effect.name] for effect in used}
    caption = f"What a rise by one standard deviation in each covariate adds to the {scale}."
    page.figure(_sizes_figure(sizes, scale), caption)


def _describe(effect: Effect) -> str:
    transform = effect.model.transform if effect.model else effect.transform
    parts = ["as it is" if transform.kind == "none" else f"as its {name_transform(transform)}"]
    if effect.model:
        parts.append("kriged from its own readings")
    if effect.proportional:
        parts.append("in proportion to how wet the time is")
    if effect.varies:
        parts.append("with a slope that changes in time")
    return ", ".join(parts)


def _sizes_figure(sizes: dict[str, float], scale: str) -> Figure:
    figure, (axes,) = new_figure(height=0.8 + 0.33 * len(sizes))
    colours = [ORANGE if size > 0 else BLUE for size in sizes.values()]
    bars = axes.barh(list(sizes), list(sizes.values()), 0.65, color=colours)
    axes.bar_label(bars, [format_number(size, 2) for size in sizes.values()], padding=4, color=INK)
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.grid(axis="y", visible=False)
    label(axes, f"Change in the {scale}", "")
    return figure
