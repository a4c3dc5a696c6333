"""What a user should know about a result, as a code and its figures. Light, for the command line.

Steps report a `Diagnostic` and test its code. Only here does it become a sentence.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum
from typing import Any


class Code(Enum):
    """Each name, in lower case, is a `code` in JSON and so may never change. Each value is its sentence."""

    # The estimate
    ONE_LEVEL = (
        "a and b cannot be separated, because the frame has only one level, as a dark frame or a flat has: "
        "the model holds only near that level; for a profile, use a scene with shadows and highlights, "
        "or --flats"
    )
    UNCERTAIN = (
        "the noise estimate is uncertain, because the frame has few smooth areas, so the result may be too "
        "smooth or too noisy: if it is, give a --profile from a smoother scene"
    )
    NOT_LINEAR = (
        "the noise does not follow a sensor's a*y + b, as in compressed, processed or non-linear data, so "
        "some tones may be too smooth or too noisy: use the original if you have it, or try {options}"
    )
    LOOKS_PROCESSED = (
        "the noise lacks high frequencies, as in a denoised, compressed or resampled picture, so some may be "
        "left: use the original if you have it, or try --spectrum correlated"
    )
    ALREADY_DENOISED = (
        "the file says that it is already denoised, so its noise may be measured too low: "
        "use the original if you have it"
    )
    LOSSY = (
        "lossy compression has altered the noise, so the estimate is rough and some noise may be left: "
        "use a lossless original if you have one"
    )
    NOISELESS_PLANES = "no noise shows in {planes}, so the other planes' model is used there"
    MOSTLY_SATURATED = (
        "{share:.0%} of the frame is saturated, so the noise estimate may be off: "
        "if the result looks wrong, give a --profile from a darker frame"
    )
    SOFT_SATURATION = (
        "the sensor saturates from {dn:.4g} DN, below its clip level, so brighter levels cannot be "
        "measured there: only a shorter exposure has them"
    )
    CORRELATED = (
        "the noise is correlated ({kinds}) and is filtered as such: if that removes real texture or lines, "
        "use --spectrum white"
    )
    SPECTRUM_NOT_MEASURED = (
        "too little of the frame shows noise to measure its spectrum, so it is filtered as white noise: "
        "if grain is left, give a --profile from a larger frame"
    )
    SHADING = (
        "the noise rises across the frame as after a shading correction, with a gain of up to {gain:.1f}: "
        "the filter follows that, and the reported a and b hold where the gain is 1"
    )
    UNEVEN_NOISE = (
        "the noise's sigma varies by a factor of {ratio:.1f} between regions or pages, as in stacked frames "
        "or merged brackets: the filter follows that, but the reported a and b hold only in a part"
    )
    MOSAIC_DETECTED = (
        "the picture is stored as grey but is a colour mosaic, and is filtered as one: red and blue may be "
        "swapped, so give --cfa {cfa} or --cfa {swapped}"
    )
    PATTERN_CONTRADICTED = (
        "the samples do not fit the declared colour pattern (BAYERPAT, in a FITS), so the result may be "
        "worse than the input: give --cfa {cfa} or --cfa {swapped}"
    )
    STRAY_VALUES = (
        "isolated samples far outside the picture's range ({count}, such as {dn:g}) are left unchanged: "
        "mask them before you measure"
    )
    BORDER = "{percent:.2g}% of the frame is a constant border, which is left unchanged"
    BLANK = "every page is blank, so there is no noise to measure or remove"
    SCENE_MOVED = (
        "the scene moved between frames, so the estimate may be too high: use a tripod and a still subject"
    )
    UNEVEN_FLATS = (
        "the flats' illumination varies by {share:.0%}, so the non-uniformity covers only fine detail: "
        "light them more evenly to measure all of it"
    )
    SINGLE_FRAME = "there is no other frame to merge it with, so it is processed alone"
    FRAMES_LEFT_OUT = "frames that show another scene, or could not be aligned, are left out: {frames}"

    # A supplied model
    MODEL_TOO_STRONG = (
        "{option} gives {ratio:.3g} times the sigma that the frame shows, so detail is lost: the frame "
        "measures {a:.3g},{b:.3g} on a scale from 0 at black to 1 at white; leave {option} out to use that"
    )
    MODEL_TOO_WEAK = (
        "{option} gives only {ratio:.2g} times the sigma that the frame shows, so noise is left: the frame "
        "measures {a:.3g},{b:.3g} on a scale from 0 at black to 1 at white; leave {option} out to use that"
    )
    PROFILE_OF_ONE_LEVEL = (
        "the profile was measured at one level only, so other tones may be too smooth or too noisy: "
        "make one from a scene with shadows and highlights"
    )
    PROFILE_CONVERTED = (
        "the profile was measured with other black or white levels, and was converted: "
        "check that it is for this camera and ISO"
    )
    SHADING_IGNORED = (
        "the profile's shading is for another frame size, so noise may be left in the corners: "
        "leave --profile out, or make one at this size"
    )

    # The result
    SPECTRUM_IGNORED = (
        "this filter ignores correlated noise, so some is left: the default, bm3d, removes more"
    )
    FILTERING_REDUCED = (
        "texture all over the frame may have raised the estimate, so only {share:.0%} of its sigma is "
        "filtered and noise may be left: to remove more, give a --profile from a smoother scene, or --noise"
    )
    REMOVED_SIGNAL = (
        "the filter removed signal near level {level:.3g}: the change has {residual:.1f} times the noise's "
        "sigma, and a mean of {bias:+.1f} sigmas; check {options}"
    )
    AVERAGED_CLIPPING = (
        "it looks like an average of clipped frames, so declipped highlights come out too dark: "
        "give the frames themselves to `clipdenoise merge`"
    )
    STILL_NOISY = "the result is still noisy, as declip denoises only camera raws: run denoise --declip"
    COLOURS_MISSING = (
        "it lacks some colours, so its clipped areas stay flat: "
        "denoise the original with --channels all, and declip can reconstruct them"
    )

    # Files
    FEW_DARKS = "so few dark frames correct hot pixels, glow and stripes, but little else: give 20 or more"
    DARKS_LEFT_OUT = "dark frames that differ from the rest, as if light fell on them, are left out: {frames}"
    WEAK_DARKS = (
        "the picture's fixed pattern is far stronger than the darks', so some is left: "
        "take darks at its exposure and temperature"
    )
    ALPHA_IGNORED = "the result lacks the picture's transparency: keep the original if you need it"
    WHITE_LEVEL_RAISED = (
        "most samples lie far over the declared white level {declared:g}, so {used} is used: "
        "if that is wrong, give --white-level"
    )
    CAMERA_GUESSED = (
        "it has no header, so LibRaw guessed a camera from its size, and it is read with the pattern {cfa} "
        "and the white level {white_level:g}: if that is wrong, give {options}"
    )
    NOT_CARRIED = "the result lacks these parts of the original, so keep it if you need them: {parts}"
    STOPPED_EARLY = (
        "the recording stopped early: its complete time points are read, and {pages} page(s) left out"
    )
    OPCODES_LOST = (
        "the result lacks the DNG's own corrections {opcodes}: compare it with the original in your converter"
    )
    CALIBRATION_LOST = (
        "the result lacks the back's sensor calibration (flat field, defects): "
        "if seams or colour casts show, convert the file to DNG first"
    )
    LENS_CORRECTIONS_LOST = (
        "the DNG lacks the camera maker's lens corrections: use your converter's profile for the lens"
    )
    HDUS_IGNORED = (
        "only the picture in HDU {hdu} is read, and a result lacks the others ({others}): "
        "keep the original if you need them"
    )
    OME_IGNORED = (
        "its OME description {reason}, so the result lacks it and the pages count as one channel: "
        "if there are several, copy or export the whole data set again"
    )
    PAGES_MISSING = (
        "it refers to pages that it lacks, so only the first is read: if it was cut short, copy it again"
    )
    CHANNELS_POOLED = (
        "its {pages} pages are declared as unnamed channels, but share one noise model: "
        "if they come from different detectors, split the file"
    )
    MAP_LACKS_GAIN = (
        "the frame shows too few levels to measure the gain well, so the noise map may be too low for bright "
        "objects: give --gain and --read-noise, or a --profile"
    )
    NO_SEQUENCE = "it has no pages along time or depth, so --dims 3 changes nothing"
    AXIS_LEFT_OUT = (
        "its volumes are too large to hold several at once, so it is filtered along {used} and not along "
        "{skipped}: crop it, or split its channels, to filter along both"
    )
    EXIFTOOL_FAILED = (
        "exiftool could not read the original, so the result has only the basic shooting data: "
        "a newer exiftool may read it"
    )
    NAN_AS_BLACK = "a DNG cannot hold NaN, so the missing samples are black there: a TIFF or FITS keeps them"
    FOUR_COLOURS = "darktable gets the colours of a four-colour DNG wrong: develop it with LibRaw"
    NO_COLOUR_MATRIX = (
        "the input has no colour matrix, so the DNG declares linear sRGB: set the colours in your converter"
    )
    SHADOWS_TOO_DEEP = (
        "{share:.0%} of the picture is too dark for a DNG's 16 bits, and loses precision: a TIFF keeps it"
    )
    SIDECAR_KEPT = "{name} may hold your edits, so it is kept: add {ev:.2f} EV of exposure there"
    HEADROOM_CHANGED = (
        "the DNG's headroom is now {ev:.2f} EV, and {name} may hold your edits, so it is kept: "
        "change the exposure there by {change:+.2f} EV, or keep the headroom fixed with --headroom"
    )
    HIGHLIGHTS_CUT = "--headroom cuts the brightest highlights off: raise it to {ev:.2f} EV to keep them"
    SHADOW_CAST = (
        "the camera clips its noise at black, which gives {share:.0%} of the picture a purple cast in "
        "lifted shadows: use declip to remove that"
    )

    #: A stored sentence whose code this release does not know.
    UNKNOWN = ""

    def __call__(self, **figures: Any) -> "Diagnostic":
        return Diagnostic(self, figures)


_CODES = list(Code)
#: These tell of one run's files, so a result's record does not keep them.
OF_FILES = frozenset(_CODES[_CODES.index(Code.FEW_DARKS) : _CODES.index(Code.UNKNOWN)])
#: With any of these, the result may be wrong.
DOUBTS = frozenset(
    {Code.UNCERTAIN, Code.NOT_LINEAR, Code.LOOKS_PROCESSED, Code.MOSTLY_SATURATED}
    | {Code.MOSAIC_DETECTED, Code.MODEL_TOO_STRONG, Code.MODEL_TOO_WEAK, Code.SHADING_IGNORED}
    | {Code.PATTERN_CONTRADICTED, Code.FRAMES_LEFT_OUT}
    | {Code.SPECTRUM_IGNORED, Code.FILTERING_REDUCED, Code.REMOVED_SIGNAL, Code.STILL_NOISY}
)
#: What each figure of `CORRELATED` adds to its sentence, unless it is zero.
_CORRELATIONS = {
    "distance": "{across:z.2f} across and {down:z.2f} down, at a distance of {distance}",
    "between_channels": "shared between channels",
    "row_banding": "row banding of {row_banding:.2f} sigma",
    "column_banding": "column banding of {column_banding:.2f} sigma",
}


@dataclass(frozen=True)
class Diagnostic:
    code: Code
    #: JSON values.
    figures: dict[str, Any] = field(default_factory=dict)
    #: The sentence, where it is fixed: as it was stored, or with its channel's name.
    stored: str | None = field(default=None, compare=False)

    @property
    def message(self) -> str:
        if self.stored is not None:
            return self.stored
        words = {key: ", ".join(v) if isinstance(v, list) else v for key, v in self.figures.items()}
        kinds = "; ".join(text.format_map(words) for key, text in _CORRELATIONS.items() if words.get(key))
        return self.code.value.format(**words, kinds=kinds)

    def of_channel(self, number: int, label: str) -> "Diagnostic":
        return Diagnostic(self.code, {**self.figures, "channel": number}, f"{label}: {self.message}")


def includes(diagnostics: Iterable[Diagnostic], code: Code) -> bool:
    return any(each.code is code for each in diagnostics)


def to_json(diagnostics: Iterable[Diagnostic]) -> dict[str, Any]:
    listed = [{"code": d.code.name.lower(), "message": d.message, **d.figures} for d in diagnostics]
    return {"warnings": [each["message"] for each in listed], "diagnostics": listed}


def from_json(warnings: Iterable[str], listed: Any) -> tuple[Diagnostic, ...]:
    """One for each sentence. Releases 1.0 and 1.1 stored no codes, and acted on one of their sentences."""
    entries = [each for each in listed if isinstance(each, dict)] if isinstance(listed, list) else []
    found = []
    for sentence in warnings:
        released = "one_level" if sentence.startswith("a and b cannot be separated") else ""
        figures = {"code": released} | next((each for each in entries if each.get("message") == sentence), {})
        name, _ = str(figures.pop("code", "")).upper(), figures.pop("message", "")
        found.append(Diagnostic(Code.__members__.get(name, Code.UNKNOWN), figures, sentence))
    return tuple(found)
