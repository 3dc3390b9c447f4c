"""The part of a report that shows a model, and the report of fitting or typing one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from ..data.clock import Clock
from ..fitting.expected import class_means
from ..fitting.notation import spell_model
from ..fitting.review import fit_statistics
from ..model.model import Model
from ..model.structures import Marginal, Term
from ..model.validity import PARTS
from ..runtime.feedback import Note
from ..variogram.sample import SampleVariogram
from .figures import BLUE, COLOURS, INK, ORANGE, distance_unit, label, new_figure, time_unit_name
from .page import Page, format_number
from .variogram_marginals import CURVE, add_marginals
from .variogram_surface import add_surface, draw_surface


def model_report(model: Model, sample: SampleVariogram | None, notes: Sequence[Note]) -> str:
    page = Page("Variogram model" + ("" if sample is None else f" of {sample.name}"))
    if sample is not None:
        classes = sample.as_semivariance().filled()
        fit = fit_statistics(model.on_clock(Clock(sample.time_unit)), classes)
        page.verdict(
            f"The {model.family} model differs from the sample variogram by {fit['misfit']:.1%}, "
            f"as a weighted average over {len(classes):,} classes; the root mean square difference "
            f"is {format_number(fit['rmse'], 3)}. A closer fit need not predict better, so compare "
            "models by cross-validation."
        )
    page.warnings(notes)
    add_model(page, model, sample)
    page.heading("Adjust it by eye")
    page.paragraph(
        "These values give the same variogram in Define model (definemodel). Or give that "
        "algorithm the model file as MODEL, and type only what is to change."
    )
    page.listing("\n".join(f'{key}="{text}"' for key, text in spell_model(model).items()))
    page.notes(notes)
    return page.html()


def add_model(page: Page, model: Model, sample: SampleVariogram | None = None) -> None:
    """Add a model's parameters and plots, over a sample variogram on the same scale if given."""
    page.heading("The model")
    if sample is not None:
        sample = sample.as_semivariance().filled()
        model = model.on_clock(Clock(sample.time_unit))
    page.facts(_headline(model))
    _add_structures(page, model)
    if sample is not None and len(sample):
        add_marginals(page, sample, model)
        add_surface(page, sample, model)
    else:
        page.figure(_plot_alone(model), "The model's marginal variograms and its surface.")
    if model.family == "product-sum":
        _add_valid_range(page, model)
    if len(model.nested) > 1 and model.is_bounded:
        _add_terms(page, model)


def _headline(model: Model) -> dict[str, object]:
    facts: dict[str, object] = {"Family": model.family}
    if model.global_sill is not None:
        facts |= {"Space sill": model.space.sill, "Time sill": model.time.sill}
        facts |= {"Global sill": model.global_sill, "k1": model.k[0]}
    elif model.is_bounded:
        facts["Total sill"] = model.sill
    if model.family == "product-sum":
        facts |= {"k2": model.k[1], "k3": model.k[2]}
    if model.space_per_time is not None:
        facts[f"One {model.time_unit or 'time unit'} counts as"] = _length(model.space_per_time)
    if model.interaction is not None:
        facts["Interaction"] = model.interaction
    if model.noise:
        facts["Noise"] = model.noise
    return facts


def _length(metres: float) -> str:
    scale, unit = distance_unit(metres)
    return f"{format_number(metres / scale)} {unit}"


def _add_structures(page: Page, model: Model) -> None:
    rows: list[tuple[object, ...]] = []
    for name, axis, marginal in _variograms(model):
        rows.append((name, "nugget", "", marginal.nugget, ""))
        for s in marginal.structures:
            lag = f"{format_number(s.range)} {time_unit_name(model.time_unit)}"
            details = [] if s.shape is None else [f"shape {s.shape:.3g}"]
            if s.zonal:
                details.append(f"zonal, along {s.azimuth:.0f}°")
            elif s.ratio != 1:
                details.append(f"range along {s.azimuth:.0f}°, × {s.ratio:.3g} across")
            length = lag if axis == "time" else _length(s.range)
            rows.append(("", s.type, length, s.sill, "; ".join(details)))
    caption = "A structure that never reaches its sill is at 95 % of it at its range."
    if any("hole" in str(row[1]) for row in rows):
        caption += " The period of a hole effect is twice its range."
    if model.family == "gneiting":
        caption += " Here the time variogram has no unit: covariance falls as 1 / (1 + it)."
    if model.nested:
        caption += " A term is the product of its covariances, and the model the sum of its terms."
    page.table(("Variogram", "Structure", "Range", "Partial sill", ""), rows, caption)


def _variograms(model: Model) -> Iterator[tuple[str, str, Marginal]]:
    """The name, axis and structures of each variogram. A term's weight goes into its first."""
    for axis in PARTS[model.family][0]:
        yield axis.capitalize(), axis, getattr(model, axis)
    for number, term in enumerate(model.nested, 1):
        if term.space:
            yield f"Term {number}, space", "space", term.space.scaled(term.weight)
        if term.time:
            yield f"Term {number}, time", "time", term.time.scaled(1 if term.space else term.weight)


def _describe(term: Term, time_unit: str | None) -> str:
    if term.time is None:
        return "permanent pattern"
    main = max(term.time.structures, key=lambda structure: structure.sill, default=None)
    words = "new at each time"
    if main is not None:
        lead, length = (
            ("cycle of", 2 * main.range) if "hole" in main.type else ("lasts", main.range)
        )
        words = f"{lead} {format_number(length, 3)} {time_unit_name(time_unit)}"
    return words if term.space else f"{words}, the same everywhere"


def _add_terms(page: Page, model: Model) -> None:
    far, late = _reach(model)
    soon = min((s.range for t in model.terms if t.time for s in t.time.structures), default=late)
    distances, durations = CURVE * far, np.geomspace(soon / 30, late, 1000)
    metres, unit = distance_unit(far)
    figure, (left, right) = new_figure(2, height=3.6)
    for number, term in enumerate(model.nested, 1):
        if term.variance:
            alone, share = replace(model, nested=(term,), noise=0.0), term.variance / model.sill
            name = f"{number}: {_describe(term, model.time_unit)} ({share:.0%})"
            colour = COLOURS[(number - 1) % len(COLOURS)]
            in_space = alone.sill - class_means(alone, distances, 0.0, np.nan, 90.0)
            left.plot(distances / metres, in_space, color=colour)
            right.plot(durations, alone.sill - alone.variogram(0, durations), c=colour, label=name)
    right.set_xscale("log")
    right.xaxis.set_major_formatter("{x:g}")
    right.sharey(left)
    label(left, f"Distance ({unit})", "Covariance", "Terms at one time")
    label(right, f"Time lag ({time_unit_name(model.time_unit)})", "", "Terms at one place")
    page.figure(figure, "What each term adds to the covariance, with its share of the variance.")


def _reach(model: Model) -> tuple[float, float]:
    """The distance and the time lag within which every structure has levelled off."""
    far = [s.range * max(s.ratio, 1) for t in model.terms if t.space for s in t.space.structures]
    late = [
        s.range * (3 if "hole" in s.type else 1) / per_time
        for t in model.terms
        for factor, per_time in ((t.time, 1.0), (t.space, t.space_per_time))
        if factor and per_time
        for s in factor.structures
    ]
    return 1.3 * max(far, default=1000), 1.3 * max(late, default=5)


def _plot_alone(model: Model) -> Figure:
    spatial = [s for term in model.terms if term.space for s in term.space.structures]
    far, late = _reach(model)
    figure, (left, middle, right) = new_figure(3, height=3.4)
    metres, unit = distance_unit(far)
    turned = [s.azimuth for s in spatial if not s.is_isotropic]
    for azimuth in (turned[0], turned[0] + 90) if turned else (0.0,):
        name = f"{azimuth % 180:.0f}°" if turned else None
        left.plot(CURVE * far / metres, model.variogram(CURVE * far, 0, azimuth), label=name)
    middle.plot(CURVE * late, model.variogram(0, CURVE * late))
    label(left, f"Distance ({unit})", "Semivariance", "Space")
    label(middle, f"Time lag ({time_unit_name(model.time_unit)})", "", "Time")
    middle.sharey(left)
    h, u = CURVE[::12] * far, CURVE[::12] * late
    gamma = class_means(model, np.tile(h, len(u)), np.repeat(u, len(h)), np.nan, 90.0)
    left.set_ylim(0, 1.08 * max(left.dataLim.y1, middle.dataLim.y1) or 1)
    names = model.time_unit, ""
    draw_surface(right, h, u, gamma.reshape(len(u), -1), names, (0, gamma.max()), "Surface")
    return figure


def _add_valid_range(page: Page, model: Model) -> None:
    space, time, sill = model.space.sill, model.time.sill, model.global_sill or 0.0
    least, most = max(space, time), space + time
    figure, (left, right) = new_figure(2, height=1.9)
    left.barh(0, most - least, 0.5, least, color=BLUE, alpha=0.25)
    left.plot([sill, sill], [-0.32, 0.32], color=ORANGE, linewidth=3)
    left.annotate(format_number(sill), (sill, 0.38), ha="center", color=ORANGE, weight="bold")
    left.set_xticks([least, most], [format_number(least, 6), format_number(most, 6)])
    left.set(xlim=(least - 0.1 * (most - least), most + 0.1 * (most - least)), ylim=(-0.5, 0.8))
    left.set_yticks([])
    left.spines["left"].set_visible(False)
    label(left, "Global sill", "", "Valid range of the global sill")
    shares = np.array(model.k) * [space * time, space, time] / sill
    names = ("Space × time, k1", "Space alone, k2", "Time alone, k3")
    bars = right.barh(names, 100 * shares, color=BLUE)
    right.bar_label(bars, [f"{share:.0%}" for share in shares], padding=3, color=INK, fontsize=9)
    right.set(xlim=(0, 112), ylim=(2.6, -0.6))
    label(right, "Share of the global sill (%)", "", "What the variance is made of")
    page.figure(
        figure,
        f"C = k1·Cs·Ct + k2·Cs + k3·Ct is valid for a global sill from {format_number(least, 6)} "
        f"up to, but not including, {format_number(most, 6)}; that is, for k1 above 0 and up to "
        f"{1 / least:.4g}.",
    )
