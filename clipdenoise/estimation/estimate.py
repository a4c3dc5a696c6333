"""From measured points to a profile: which planes share a curve, and what the figures mean."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from clipdenoise.diagnostics import Code
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.estimation.fit import SIGNIFICANT_MISFIT, Fit, fit_curve
from clipdenoise.estimation.points import RELIABLE_ERROR, Points
from clipdenoise.frame import Frame
from clipdenoise.noise.profile import Profile
from clipdenoise.noise.spectrum import Spectrum

#: The relative errors of the variance, half as much in the sigma, past which the user is warned.
MAX_VARIANCE_ERROR, MAX_DEPARTURE = 0.2, 0.1
#: No white balance sets one plane's gain this far from another's. Lossy coding does.
MAX_GAIN_RATIO = 4.0
#: The relative error of points that another measurement contradicts.
CONTRADICTED = 2.0


@dataclass(frozen=True)
class Estimate:
    profile: Profile
    #: By plane, what the curves were fitted to. A blown plane has no points.
    points: dict[str, Points]
    #: By plane, the mean of a frame's samples.
    means: dict[str, float] = field(default_factory=dict)


def refit(frame: Frame, estimate: Estimate, factor: float = 1.0, *, quadratic: bool = False) -> Estimate:
    """Fit a and b, and all that follows from them, to the estimate's variances times `factor`."""
    points = {name: replace(p, variance=p.variance * factor) for name, p in estimate.points.items()}
    measured = {name: plane for name, plane in points.items() if len(plane)}
    if not measured:
        raise ClipdenoiseError("no part of the picture shows its noise: give the model with --noise A,B")
    lead = [name for name in frame.layout.greens if name in measured] or list(measured)
    fits = _Fits(measured, quadratic, known_black=frame.is_raw)
    groups = fits.groups(lead)
    pooled = groups[lead[0]] if set(lead) <= set(groups[lead[0]]) else tuple(lead)

    planes, photons = {}, []
    for name, plane in estimate.profile.planes.items():
        group = groups.get(name, pooled)
        fit = fits.of(group)
        details = _figures(frame, name, fit, [measured[other] for other in group], quadratic)
        planes[name] = replace(plane, a=fit.a, b=fit.b, details={**plane.details, **details})
        planes[name].details["photons_in_frame"] = _photons(frame, name, fit, estimate.means.get(name))
        photons.append(planes[name].details["photons_in_frame"])

    fit = fits.of(pooled)
    details = _figures(frame, lead[0], fit, [measured[name] for name in pooled], quadratic)
    details["photons_in_frame"] = None if None in photons else sum(photons)
    of_fit = Code.ONE_LEVEL, Code.UNCERTAIN, Code.NOT_LINEAR
    kept = [each for each in estimate.profile.diagnostics if each.code not in of_fit]
    gains = [plane.a for plane in planes.values() if plane.details["gain_dn_per_electron"]]
    is_uneven = bool(gains) and max(gains) > MAX_GAIN_RATIO * min(gains)
    fault = _fault(fit, [measured[name] for name in pooled]) or (Code.NOT_LINEAR if is_uneven else None)
    advice = (
        {"options": [*["--response"] * frame.may_have_curve, "--profile"]} if fault is Code.NOT_LINEAR else {}
    )
    profile = replace(
        estimate.profile,
        a=fit.a,
        b=fit.b,
        planes=planes,
        uncertainty=_uncertainty(list(measured.values())),
        diagnostics=(*kept, fault(**advice)) if fault else tuple(kept),
        details={**estimate.profile.details, **details},
    )
    return replace(estimate, profile=profile, points=points)


def blend(frame: Frame, first: Estimate, second: Estimate, weight: float) -> Estimate:
    """The estimate whose variance lies that share of the way, in stops, from the first's to the second's."""
    if weight == 1:
        return second
    ratio = variance_ratio(second.profile, first)
    factor, points = ratio**weight, {}
    for name, own in first.points.items():
        parts = (own, factor, 1 - weight), (second.points[name], factor / ratio, weight)
        tables = [each.table * np.c_[[1, scale, share**-0.5, share**-0.5]] for each, scale, share in parts]
        level, variance, error, texture_error = np.hstack(tables)
        points[name] = replace(own, level=level, variance=variance, error=error, texture_error=texture_error)
    spectra = [each.profile.spectrum or Spectrum() for each in (first, second)]
    share = weight if math.isclose(ratio, 1) else (1 - 1 / factor) / (1 - 1 / ratio)
    profile = replace(first.profile, spectrum=spectra[0].mixed(spectra[1], share) or None)
    return refit(frame, replace(first, profile=profile, points=points))


def variance_ratio(profile: Profile, estimate: Estimate) -> float:
    """The profile's variance over the estimate's, at the usual level that was measured."""
    ratios, weights = [], []
    for name, points in estimate.points.items():
        theirs, ours = profile.planes[name], estimate.profile.planes[name]
        least = 0.1 * np.sqrt(points.variance)
        sigmas = np.maximum(theirs.sigma(points.level), 1e-3 * least)
        ratios.append(np.square(sigmas / np.maximum(ours.sigma(points.level), least)))
        weights.append(1 / (0.2 + points.uncertainty))
    return float(np.quantile(np.hstack(ratios), 0.5, weights=np.hstack(weights), method="inverted_cdf"))


def _uncertainty(planes: list[Points]) -> float:
    surest = float(np.quantile(np.concatenate([each.error for each in planes]), 0.1))
    return max(surest, CONTRADICTED * any(each.is_contradicted for each in planes))


class _Fits:
    """The fits to groups of planes, each made once."""

    def __init__(self, points: dict[str, Points], quadratic: bool, known_black: bool) -> None:
        self._points, self._options = points, {"quadratic": quadratic, "known_black": known_black}
        self._known: dict[frozenset[str], Fit] = {}

    def of(self, group: tuple[str, ...]) -> Fit:
        key = frozenset(group)
        if key not in self._known:
            fit = fit_curve([self._points[name] for name in group], **self._options)
            # A flat's planes lie at different levels, but nothing shows that they share one gain.
            if len(group) > 1 and all(self.of((name,)).covariance is None for name in group):
                fit = replace(fit, covariance=None)
            self._known[key] = fit
        return self._known[key]

    def groups(self, lead: list[str]) -> dict[str, tuple[str, ...]]:
        """For each plane, all that lie on one curve with it. Digital gain puts a plane on its own."""
        groups: list[tuple[str, ...]] = []
        for name in dict.fromkeys([*lead, *self._points]):
            for index, group in enumerate(groups):
                if self._agree(group, name):
                    groups[index] = (*group, name)
                    break
            else:
                groups.append((name,))
        return {name: group for group in groups for name in group}

    def _agree(self, group: tuple[str, ...], name: str) -> bool:
        if all(self.of((other,)).covariance is None for other in (*group, name)):
            return False
        joint, cost = self.of((*group, name)), 0.0
        for part in (group, (name,)):
            own, points = self.of(part), [self._points[other] for other in part]
            cost += joint.misfit(points, own.scatter) - own.misfit(points, own.scatter)
        return cost < SIGNIFICANT_MISFIT


def _figures(frame: Frame, name: str, fit: Fit, planes: list[Points], quadratic: bool) -> dict[str, Any]:
    """What the fit means for the sensor. None stands for what cannot be known from it."""
    span, (a_error, b_error, _) = frame.span(name), fit.errors
    level, uncertainty = np.hstack([(points.level, points.uncertainty) for points in planes])
    reliable = level[uncertainty <= max(RELIABLE_ERROR, 2 * uncertainty.min())]
    has_gain = _has_gain(fit)
    is_dark = abs(reliable.min()) < 3 * math.sqrt(max(fit.b, 0))
    read_noise = math.sqrt(fit.b) if fit.b > 0 and (b_error is not None or is_dark) else None
    # Full scale is where the plane saturates, or else its white. An array in DN has no white.
    full_scale = min(planes[0].clip_high, 1.0 if frame.white_level > 1 or level.max() <= 1.5 else math.inf)
    figures: dict[str, Any] = {
        "a_error": a_error,
        "b_error": b_error,
        "level_range": [float(reliable.min()), float(reliable.max())],
        "gain_dn_per_electron": fit.a * span if has_gain else None,
        "read_noise_dn": read_noise and read_noise * span,
        "read_noise_electrons": read_noise / fit.a if read_noise and has_gain else None,
        "photons_full_scale": (full_scale + min(fit.b, 0) / fit.a) / fit.a
        if has_gain and full_scale < math.inf
        else None,
    }
    if quadratic:
        figures |= {"quadratic": fit.quadratic, "prnu": math.sqrt(fit.quadratic)}
    if name in frame.metadata.noise_profile:
        figures["dng_noise_profile"] = dict(zip("ab", frame.metadata.noise_profile[name], strict=True))
    return figures


def _has_gain(fit: Fit) -> bool:
    return fit.a > 2 * (fit.errors[0] or math.inf)


def _photons(frame: Frame, name: str, fit: Fit, mean: float | None) -> float | None:
    """The plane's sum over its gain (Talbot 2009, eq. 7), without the pedestal that a negative b shows."""
    if mean is None or not _has_gain(fit):
        return None
    return max(mean + min(fit.b, 0) / fit.a, 0) / fit.a * sum(grid.size for grid in frame.grids(name))


def _fault(fit: Fit, planes: list[Points]) -> Code | None:
    if fit.covariance is None:
        return Code.ONE_LEVEL
    if any(points.is_contradicted for points in planes):
        return Code.UNCERTAIN
    level, variance, uncertainty = np.hstack([(p.level, p.variance, p.uncertainty) for p in planes])
    expected = np.concatenate([fit.expected(points) for points in planes])
    departure = np.abs(np.log(variance / expected))
    if np.mean(departure > MAX_DEPARTURE + 3 * uncertainty) > 0.3:
        return Code.NOT_LINEAR
    return Code.UNCERTAIN if np.median(fit.error_at(level) / expected) > MAX_VARIANCE_ERROR else None
