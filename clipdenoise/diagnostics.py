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
        "a and b cannot be separated, because the noise was measured at one level only, as in a dark frame "
        "or a flat: the model holds near that level; for a profile use a scene with shadows and highlights, "
        "or --flats"
    )
    UNCERTAIN = (
        "the estimate is uncertain, because too little of the frame is free of texture: "
        "check it with --plot, or use a --profile from a smoother scene"
    )
    NOT_LINEAR = (
        "the noise is not a sensor's a*y + b, so the data may be lossy, processed or not linear: "
        "check it with --plot, and undo a camera curve with --response"
    )
    LOOKS_PROCESSED = (
        "the noise is much weaker at high frequencies than at low ones: the picture looks already denoised, "
        "lossy or resampled, or is all texture, so the estimate may be off; use the camera's raw, "
        "or try --spectrum correlated"
    )
    ALREADY_DENOISED = "the file says that it is already denoised: use the original if you have it"
    LOSSY = "the file has lossy compression, which alters the noise: the estimate is only a guide"
    NOISELESS_PLANES = "no noise shows in {planes}, so the other planes' model is used there"
    MOSTLY_SATURATED = "{share:.0%} of the frame is saturated, so the estimate rests on the rest"
    SOFT_SATURATION = "the sensor saturates softly from {dn:.4g} DN, so nothing past that can be recovered"
    CORRELATED = "the noise is treated as correlated ({kinds}): --spectrum white turns that off"
    SPECTRUM_NOT_MEASURED = "too little of the frame shows noise to measure its spectrum: it counts as white"
    SHADING = (
        "the noise varies over the frame as if shading was corrected, by a gain of up to {gain:.1f}: "
        "the model follows that, and its a and b hold where the gain is 1"
    )
    UNEVEN_NOISE = (
        "the noise is uneven, by a factor of {ratio:.1f} in sigma between regions or pages, as in a stack of "
        "uneven depth or merged brackets: the filter follows that, but a and b hold only in a part"
    )
    MOSAIC_DETECTED = (
        "the picture is stored as grey but is a colour mosaic, and is treated as one: red and blue cannot "
        "be told apart, so give --cfa {cfa} or --cfa {swapped}"
    )
    PATTERN_CONTRADICTED = (
        "the samples contradict the declared colour pattern (BAYERPAT, in a FITS), so the result may be "
        "worse than the input: they fit --cfa {cfa} or --cfa {swapped}"
    )
    STRAY_VALUES = (
        "lone samples far outside the picture's range ({count}, such as {dn:g}) are kept as they are"
    )
    BORDER = "{percent:.2g}% of the frame is a constant border, which is left out and kept as it is"
    BLANK = "every page is blank, so there is no noise to measure or remove"
    SCENE_MOVED = "the scene moved between frames, so only its flat parts count and the estimate may be high"
    UNEVEN_FLATS = "the flats' light varies by {share:.0%} over the frame, so only the fine pattern counts"
    SINGLE_FRAME = "there is no other frame to merge it with, so the result rests on it alone"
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
    PROFILE_OF_ONE_LEVEL = "the profile was measured at one level only, and holds only near that level"
    PROFILE_CONVERTED = "the profile was measured with other black or white levels, and was converted"
    SHADING_IGNORED = "the profile's shading is for frames of another size, so the noise is taken to be even"

    # The result
    SPECTRUM_IGNORED = "this filter cannot follow correlated noise: the default one, bm3d, removes more of it"
    FILTERING_REDUCED = (
        "the filter takes the noise at only {share:.0%} of the estimated sigma, because texture all over the "
        "frame may have raised that: for all of it, use --noise, or a --profile from a smoother scene"
    )
    REMOVED_SIGNAL = (
        "what was removed near level {level:.3g} is not noise: its sigma is {residual:.1f} times the "
        "model's, and its mean {bias:+.1f} times: check {options}"
    )
    AVERAGED_CLIPPING = (
        "too few samples lie on the clip level, as in a mean of clipped frames, so declipping falls short: "
        "give the frames themselves to merge"
    )
    STILL_NOISY = "it still looks noisy, and declip does not filter a TIFF or PNG: run denoise --declip"
    COLOURS_MISSING = (
        "it lacks some colours, so its clipped areas stay flat: "
        "denoise the original with --channels all, and declip can reconstruct them"
    )

    # Files
    FEW_DARKS = "so few darks show hot pixels, glow and stripes, but hardly each pixel's noise: 20 or more do"
    DARKS_LEFT_OUT = "dark frames that differ from the rest, as if light fell on them, are left out: {frames}"
    WEAK_DARKS = "the picture's pattern is far stronger than the darks': match its exposure and temperature"
    ALPHA_IGNORED = "the picture's transparency is ignored, and is not in the result"
    WHITE_LEVEL_RAISED = "most samples lie far over the declared white level {declared:g}: using {used}"
    CAMERA_GUESSED = (
        "it has no header, so LibRaw guessed a camera from its size, and it is read with the pattern {cfa} "
        "and the white level {white_level:g}: if that is wrong, give {options}"
    )
    NOT_CARRIED = "the result lacks these parts of the source, so keep that if you need them: {parts}"
    STOPPED_EARLY = (
        "the recording stopped early: its whole time points are read, and {pages} page(s) left out"
    )
    OPCODES_LOST = "the DNG's own corrections {opcodes} are neither applied nor carried"
    CALIBRATION_LOST = (
        "the back's calibration of its sensor (flat field, defects) is neither applied nor carried: "
        "if seams or colour casts show, convert the file to DNG first"
    )
    LENS_CORRECTIONS_LOST = (
        "the source has its maker's lens corrections, which are not carried into the DNG: "
        "use your converter's profile for the lens"
    )
    HDUS_IGNORED = "only the picture in HDU {hdu} is read, and a result lacks the others ({others})"
    OME_IGNORED = "its OME description {reason}, so the result lacks it and the pages count as one channel"
    PAGES_MISSING = "it announces further pages that it lacks, so it may be cut short: only the first is read"
    CHANNELS_POOLED = "its {pages} pages are declared as unnamed channels, but get one model, as a series"
    MAP_LACKS_GAIN = (
        "the frame shows too few levels to measure the gain well, so the noise map may be too low for bright "
        "objects: give --gain and --read-noise, or a --profile"
    )
    NO_SEQUENCE = "it has no pages along time or depth, so --dims 3 changes nothing"
    AXIS_LEFT_OUT = (
        "its volumes are too large to hold several at once, so it is filtered along {used} and not along "
        "{skipped}: crop it, or split its channels, to filter along both"
    )
    EXIFTOOL_FAILED = "exiftool could not read the original, so only the basic shooting data is carried"
    NAN_AS_BLACK = "a DNG cannot hold NaN, so the missing samples are black there: a TIFF or FITS keeps them"
    FOUR_COLOURS = "few converters develop a DNG of four colours rightly: LibRaw does, darktable does not"
    NO_COLOUR_MATRIX = "the input has no colour matrix, so the DNG declares its samples to be linear sRGB"
    SHADOWS_TOO_DEEP = "{share:.0%} of the picture is shadow too deep for a DNG's 16 bits: a TIFF keeps it"
    SIDECAR_KEPT = "{name} may hold your edits, so it is kept: add {ev:.2f} EV of exposure there"
    HEADROOM_CHANGED = (
        "the DNG's headroom is now {ev:.2f} EV, and {name} may hold your edits, so it is kept: "
        "change the exposure there by {change:+.2f} EV, or keep the headroom fixed with --headroom"
    )
    HIGHLIGHTS_CUT = "its highlights need {ev:.2f} EV of headroom, so --headroom cuts the brightest off"
    SHADOW_CAST = (
        "the camera cuts its noise off at black, which gives {share:.0%} of the picture a purple cast in "
        "lifted shadows: denoise keeps that, and declip removes it"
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
