"""The ways to a model: selectmodel, fitmodel and definemodel."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..data.clock import Clock
from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..fitting import least_squares, typed
from ..fitting.notation import first_time_unit, parse_marginal, parse_space_per_time, parse_terms
from ..fitting.specification import ModelSpec
from ..model.model import Model
from ..model.validity import warn_of_weaknesses
from ..quality.outliers import screen
from ..runtime.feedback import Feedback
from ..selection import assessment
from ..selection.drives import select_by_drive, takes_drives
from ..selection.overrides import Overrides
from ..variogram.sample import SampleVariogram
from .scale import FAR, ratio_to_sample


@dataclass(frozen=True)
class TypedModel:
    """What is typed of a model. Sills are in the squared units of the variogram's values.

    Args:
        family: How space and time combine: "product-sum", "product", "sum", "metric",
            "sum-metric", "gneiting" or "nested". None is "nested" if there are ``terms``, else that
            of a starting model, else "product-sum".
        space_structures: The variogram in space, as structure(partial sill, effective range),
            such as "nugget(18) + exponential(102, 1626 km)". A plain range is in metres.
        time_structures: The variogram in time, such as "spherical(120, 5.5 days)".
        joint_structures: The joint variogram of the metric families, written like that in space.
        terms: The nested family's sum of products of such variograms, as in
            "space(nugget(2) + exponential(9, 300 km)) * time(exponential(1, 3 days)) + space(...)".
        global_sill: For product-sum and product, the level far away in both space and time.
        k: The factor of the product term, in place of the global sill, in 1 / squared units.
        space_per_time: For the metric families, what a lag counts as, such as "185 km per day".
        interaction: For gneiting, how much the spatial range grows with the lag, from 0 to 1.
        noise: A variance that no two readings share, in the units of the sills.
        time_unit: The unit of times and time ranges that name none, such as "day".
    """

    family: str | None = None
    space_structures: str | None = None
    time_structures: str | None = None
    joint_structures: str | None = None
    terms: str | None = None
    global_sill: float | None = None
    k: float | None = None
    space_per_time: str | None = None
    interaction: float | None = None
    noise: float | None = None
    time_unit: str | None = None

    @property
    def named_unit(self) -> str | None:
        """The first time unit that the structures name."""
        return first_time_unit(self.time_structures, self.space_per_time, self.terms)

    @property
    def has_sills(self) -> bool:
        structures = (self.space_structures, self.time_structures, self.joint_structures)
        return any((*structures, self.terms, self.global_sill, self.k, self.noise))

    def family_or(self, default: str) -> str:
        return self.family or ("nested" if self.terms else default)

    def spec(self, time_unit: str | None) -> ModelSpec:
        """The structures and numbers, with time ranges in ``time_unit``."""
        clock = Clock(time_unit)
        return ModelSpec(
            parse_marginal(self.space_structures, "space", clock),
            parse_marginal(self.time_structures, "time", clock),
            parse_marginal(self.joint_structures, "joint", clock),
            global_sill=self.global_sill,
            k=self.k,
            space_per_time=parse_space_per_time(self.space_per_time, clock),
            interaction=self.interaction,
            noise=self.noise,
            terms=parse_terms(self.terms, clock),
        )


def select_model(
    observations: Observations, overrides: Overrides, feedback: Feedback, outliers: str = "exclude"
) -> assessment.Selection:
    """Choose the model that best estimates held-out values.

    ``outliers`` says whether to exclude or keep gross errors, and the model records it.
    """
    choose = select_by_drive if takes_drives(observations, overrides) else assessment.select_model
    selection = choose(screen(observations, outliers, feedback), overrides, feedback)
    if selection.model.transform.kind == "none":
        feedback.unused("the model has no transform", shift=overrides.shift)
    return replace(selection, model=replace(selection.model, outliers=outliers))


def fit_model(
    sample: SampleVariogram, held: TypedModel, anisotropy: str, fit_noise: bool, feedback: Feedback
) -> Model:
    """Fit what ``held`` leaves open by least squares. The model takes the variogram's scale."""
    if held.time_unit not in (None, sample.time_unit):
        raise ChronoKrigeError(
            f"The table's time lags are in {sample.time_unit}s; leave TIME_UNIT empty."
        )
    family, spec = plan_fit(held, anisotropy, fit_noise, sample.time_unit)
    return _on_scale(least_squares.fit_model(sample, family, spec, feedback), sample, feedback)


def plan_fit(
    held: TypedModel, anisotropy: str, fit_noise: bool, time_unit: str | None
) -> tuple[str, ModelSpec]:
    """The family and the specification of a fit, checked."""
    if fit_noise and held.noise is not None:
        raise ChronoKrigeError("NOISE holds what FIT_NOISE would fit; set only one.")
    family, noise = held.family_or("product-sum"), None if fit_noise else held.noise or 0.0
    spec = replace(held.spec(time_unit), noise=noise, anisotropy=anisotropy)
    spec.check(family)
    return family, spec


def define_model(
    given: TypedModel, start: Model | None, sample: SampleVariogram | None, feedback: Feedback
) -> tuple[Model, SampleVariogram | None]:
    """The typed model, completed from ``start``, and the variogram if it is on the same scale.

    Sills that are typed beside a sample variogram belong to that variogram's scale.
    """
    if start and sample and not sample.has_scale_of(start) and not given.has_sills:
        feedback.warn(
            "The sample variogram is on another scale than MODEL, so it is not drawn; give MODEL "
            "to Sample variogram too."
        )
        sample = None
    if start and sample and not sample.has_scale_of(replace(start, cycles=sample.cycles)):
        model = _rescale(given, start, sample)
    else:
        model = _define(given, start, sample.time_unit if sample else None)
    if sample is not None:
        if not 1 / FAR < (ratio := ratio_to_sample(model, sample)) < FAR:
            feedback.warn(
                f"The model is about {ratio:.3g} times the sample variogram; check that its sills "
                f"are in the squared units of {sample.name}."
            )
        model = _on_scale(model, sample, feedback)
    elif model.time_unit is None:
        feedback.warn(
            "No time unit is named, so the model suits only data whose times are plain "
            "numbers; for dated values, write ranges like 5 days."
        )
    if start and not sample and model.transform.kind != "none" and model.sill > FAR * start.sill:
        feedback.warn(
            f"The model keeps the {model.transform.kind} transform of MODEL, so the typed sills "
            f"count on that scale, where its own was {start.sill:.3g}; for sills of the values "
            "themselves, give their sample variogram too, or leave MODEL empty."
        )
    warn_of_weaknesses(model, feedback)
    return model, sample


def _define(given: TypedModel, start: Model | None, sample_unit: str | None) -> Model:
    unit = given.time_unit or given.named_unit or (start.time_unit if start else sample_unit)
    if start is not None:
        named = start.time_unit is None and given.time_unit
        start = replace(start, time_unit=unit) if named else start.on_clock(Clock(unit))
    family = given.family_or(start.family if start else "product-sum")
    return typed.define_model(family, given.spec(unit), unit, start)


def _rescale(given: TypedModel, start: Model, sample: SampleVariogram) -> Model:
    """A model that takes no variance from ``start``, whose sills have another transform's units."""
    conflict = (
        f"The sills of MODEL belong to its transform ({start.transform.kind}), and the sample "
        f"variogram is that of {sample.name}; give MODEL to Sample variogram too, or type every "
        "sill to match this variogram."
    )
    try:
        model = _define(replace(given, family=given.family_or(start.family)), None, start.time_unit)
    except ChronoKrigeError as error:
        raise ChronoKrigeError(f"{conflict} {error}") from None
    if not 1 / FAR < ratio_to_sample(model, sample) < FAR:
        raise ChronoKrigeError(conflict)
    use = start.on_clock(Clock(model.time_unit))
    kept = ("settings", "transform", "cycles", "minimum", "maximum", "covariates", "outliers")
    return replace(model, **{key: getattr(use, key) for key in kept})


def _on_scale(model: Model, sample: SampleVariogram, feedback: Feedback) -> Model:
    """The model with the transform, cycles and trend of the variogram that it follows."""
    if sample.transform is not None and not sample.has_scale_of(model):
        say = feedback.warn if model.transform.kind != "none" or model.cycles else feedback.info
        cycles = "less its cycles" if sample.cycles else "with no cycles taken off"
        say(f"The model takes the scale of the sample variogram: {sample.name}, {cycles}.")
        model = replace(model, transform=sample.transform, cycles=sample.cycles)
    return replace(model, trend=sample.trend or model.trend)
