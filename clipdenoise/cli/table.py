"""An estimate as a table: a column for each plane, and a row for each quantity that is known."""

from collections.abc import Iterator
from typing import Any

from clipdenoise.batch.jobs import Job
from clipdenoise.batch.running import Outcome

#: A row's label, its keys in a plane's JSON, and its format.
ROWS = (
    ("a", "a", "{:.4g}"),
    ("  standard error", "a_error", "{:.2g}"),
    ("  in the DNG's NoiseProfile", "dng_noise_profile.a", "{:.4g}"),
    ("b", "b", "{:.4g}"),
    ("  standard error", "b_error", "{:.2g}"),
    ("  in the DNG's NoiseProfile", "dng_noise_profile.b", "{:.4g}"),
    ("quadratic term", "quadratic", "{:.3g}"),
    ("  as non-uniformity", "prnu", "{:.2%}"),
    ("power law: floor", "power_law.floor", "{:.3g}"),
    ("  knee", "power_law.knee", "{:.3g}"),
    ("  scale", "power_law.scale", "{:.3g}"),
    ("  exponent", "power_law.exponent", "{:.3f}"),
    ("fitted from level", "level_range", "{0[0]:.3g}"),
    ("  to level", "level_range", "{0[1]:.3g}"),
    ("black (DN)", "black_level", "{:.6g}"),
    ("clip low", "clip_low", "{:.4f}"),
    ("clip high", "clip_high", "{:.4f}"),
    ("  in DN", "clip_high_dn", "{:.6g}"),
    ("  saturation", "saturation", "{}"),
    ("gain (DN per electron)", "gain_dn_per_electron", "{:.4g}"),
    ("read noise (DN)", "read_noise_dn", "{:.3g}"),
    ("read noise (electrons)", "read_noise_electrons", "{:.3g}"),
    ("photons at full scale", "photons_full_scale", "{:,.0f}"),
)


def estimate_lines(job: Job, outcome: Outcome) -> Iterator[str]:
    if outcome.error:
        return
    if "channels" not in outcome.facts:
        yield from _profile_lines(str(job.source), outcome.facts)
    for number, own in enumerate(outcome.facts.get("channels", ()), 1):
        if own:  # A blank channel has no model.
            yield from _profile_lines(f"{job.source}, channel {number} {own['name']}".rstrip(), own)


def _profile_lines(title: str, profile: dict[str, Any]) -> Iterator[str]:
    yield f"{title}: variance = a*y + b with a = {profile['a']:.4g}, b = {profile['b']:.4g}"
    planes = {name: _with_dn(plane, profile["white_level"]) for name, plane in profile["planes"].items()}
    rows = [["", *planes]]
    for label, keys, form in ROWS:
        values = [_look_up(plane, keys) for plane in planes.values()]
        if any(value is not None for value in values):
            rows.append([label, *("-" if value is None else form.format(value) for value in values)])
    labels = max(len(row[0]) for row in rows)
    width = max(len(cell) for row in rows for cell in row[1:]) + 2
    for label, *cells in rows:
        yield f"  {label:{labels}}" + "".join(cell.rjust(width) for cell in cells)
    yield f"  level 0 is black, and level 1 is {profile['white_level']:g} DN"
    if profile.get("photons_in_frame") is not None:
        yield f"  photons in the whole frame: {profile['photons_in_frame']:.3g}"
    if profile.get("spectrum"):
        yield f"  {_correlation(profile['spectrum'])}"
    if profile.get("tails"):
        yield f"  the read noise has long tails: an excess kurtosis of {profile['tails']['kurtosis']:.2g}"


def _look_up(found: Any, keys: str) -> Any:
    for key in keys.split("."):
        found = (found or {}).get(key)
    return found


def _with_dn(plane: dict[str, Any], white: float) -> dict[str, Any]:
    black, high = plane["black_level"], plane["clip_high"]
    return {**plane, "clip_high_dn": None if high is None else round(black + high * (white - black), 2)}


def _correlation(spectrum: dict[str, Any]) -> str:
    lags, middle = spectrum["nearby"], len(spectrum["nearby"]) // 2
    across, down = (lags[middle][middle + 1], lags[middle + 1][middle]) if middle else (0, 0)
    return (
        f"neighbours correlate {across:.2f} across and {down:.2f} down; banding is "
        f"{spectrum['rows'] ** 0.5:.2f} sigmas in rows and {spectrum['columns'] ** 0.5:.2f} in columns"
    )
