"""Camera raws other than DNG, as LibRaw describes them."""

from dataclasses import replace
from typing import Any

import numpy as np

from clipdenoise.diagnostics import Code
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame import MONOCHROME, Frame, Layout, Mask
from clipdenoise.io.damage import check_format
from clipdenoise.io.dng.margins import with_margins
from clipdenoise.io.fields.containers import RW2_MARK, raw_header
from clipdenoise.io.fields.directories import Header
from clipdenoise.io.fields.lenses import with_lens
from clipdenoise.io.fields.losses import with_losses
from clipdenoise.io.fields.makers import held_back_exposure
from clipdenoise.io.fields.tags import COLOUR, GEOMETRY, SRATIONAL, T, integer, number_tag, numbers, pick
from clipdenoise.io.fields.xmp import with_sidecar_labels
from clipdenoise.io.formats import is_named_as_raw
from clipdenoise.io.interface import Source
from clipdenoise.io.patterns import COLOURS, mosaic_layout
from clipdenoise.io.raw import libraw
from clipdenoise.io.raw.camera import camera_metadata
from clipdenoise.io.raw.phase_one import with_phase_one_black
from clipdenoise.io.samples import Overrides, Samples, plane_means, sensor_frame

#: A side that holds whole periods of every pattern that LibRaw knows: 2, 4, 6, 8 and 16.
COMMON_PERIOD = 48
DEVELOP_FIRST = "develop it to a linear TIFF first"
RAF_BLACKS = 0xF00A
#: The version of an RW2's encoding, and the last one in which a zero always marks a dead pixel.
RW2_FORMAT, LAST_WITH_ZEROS = 0x2D, 4
#: Fields in which makers describe their samples, levels, colours and lens corrections to a decoder:
#: DNG's own; Sony's, with its pointer to more; Canon's; Fujifilm's; Samsung's; Kodak's; Nikon's; and PrintIM.
DECODED = {*COLOUR, *GEOMETRY, *range(0x7000, 0x8000), T.DNGPrivateData}
DECODED |= {*range(0xC5D8, 0xC5E1), 0xC640, 0xC6C5, 0xC6DC, *range(0xF000, 0xF100), *range(0xA010, 0xA100)}
DECODED |= {0x8290, 0x9218, 0xFE00, 0xC7D5, 0xC4A5}
#: An RW2 numbers its own from 1.
RW2_DECODED = set(range(0x200))


def read(source: Source, overrides: Overrides) -> Frame:
    """The last resort: what LibRaw does not read either is refused."""
    file, header, named_as_raw = source.file, source.header, is_named_as_raw(source.path)
    if header is None:
        check_format(source.head, named_as_raw=named_as_raw)
    with libraw.decoded(file, overruns=bool(header and header.overruns), named_as_raw=named_as_raw) as raw:
        header, sizes = raw_header(file, header), raw.sizes  # A trial development changes the sizes.
        samples = with_phase_one_black(raw_samples(raw, header), file, sizes)
        if is_rw2 := source.head.startswith(RW2_MARK):
            samples = replace(samples, defects=_dead_pixels(samples, header))
        is_guessed = T.Make not in header.main and libraw.is_known_by_size(file)
        samples = _as_guessed(samples, overrides) if is_guessed else samples
        frame = sensor_frame(samples, overrides, source.threads)
    metadata = with_lens(frame.metadata, file, header)
    if held_back := held_back_exposure(file, header):  # A raw's own BaselineExposure has that in it already.
        baseline = {T.BaselineExposure: number_tag(SRATIONAL, *numbers(held_back, T.HeldBackExposure))}
        metadata = replace(metadata, tags=baseline | metadata.tags | held_back)
    used = DECODED | RW2_DECODED if is_rw2 else DECODED
    metadata = with_losses(metadata, header, used, has_further_frames=libraw.has_further_frames(file))
    metadata = replace(metadata, original="" if is_guessed else str(source.path.absolute()))
    return replace(frame, is_raw=True, metadata=with_sidecar_labels(metadata, source.path))


def _dead_pixels(samples: Samples, header: Header) -> Mask | None:
    """Panasonic stores them as zeros. In its later formats, so it does noise that reaches down that far."""
    zeros = samples.codes == 0
    if integer(header.main, RW2_FORMAT) > LAST_WITH_ZEROS:
        # Noise leaves more samples on its way down to zero than it piles up there.
        on_the_way = np.count_nonzero(~zeros & (samples.codes < min(samples.black_levels.values()) / 2))
        if on_the_way >= np.count_nonzero(zeros):
            return None
    return zeros


def _as_guessed(samples: Samples, overrides: Overrides) -> Samples:
    """Any sensor's dump of that size is taken for this camera's, so the user has to be told."""
    metadata, layout = samples.metadata, overrides.layout(samples.layout)
    if layout != samples.layout:  # It is another camera, then, with other colours.
        tags = pick(metadata.tags, metadata.tags.keys() - COLOUR)
        samples = replace(samples, metadata=replace(metadata, tags=tags))
    rows = ["".join(name[0] for name in row) for row in layout.pattern or (layout.names,)]
    cfa, white = ("/" if len(rows) > 2 else "").join(rows), overrides.white_level or samples.white_level
    given = {"--cfa": overrides.cfa or not layout.pattern, "--white-level": overrides.white_level is not None}
    guessed = Code.CAMERA_GUESSED(
        cfa=cfa, white_level=white, options=[key for key in given if not given[key]]
    )
    return samples if all(given.values()) else samples.noted(guessed)


def raw_samples(raw: Any, header: Header) -> Samples:
    """The visible area, as a view that lives as long as `raw` is open."""
    sizes, codes = raw.sizes, raw.raw_image_visible
    if codes.shape[:2] != (sizes.height, sizes.width):
        raise ClipdenoiseError(f"its sensor has diagonal rows (Fujifilm Super CCD): {DEVELOP_FIRST}")
    # DNG knows Sony's emerald as cyan.
    letters = raw.color_desc.decode(errors="replace").replace("E", "C")
    colours = "Y" if raw.num_colors == 1 else "".join(dict.fromkeys(letters[: raw.num_colors]))
    if not set(colours) <= set(COLOURS) or len(colours) == 2:
        raise ClipdenoiseError(f"its filter colours ({letters}) are not known: {DEVELOP_FIRST}")
    blacks = np.array(raw.black_level_per_channel)
    if colours == "Y":
        codes = codes if codes.ndim == 2 else codes[:, :, 0]
        layout, black = MONOCHROME, {"Y": float(blacks[0])}
    elif codes.ndim == 3:
        # Pixel shift, as in Sony's ARQ, measures green twice.
        if letters == "RGBG" and codes[:, :, 3:].any():
            for row in codes:
                row[:, 1] = row[:, 1::2].mean(axis=1).round()
            blacks = np.array([blacks[0], blacks[1::2].mean(), blacks[2]])
        codes, layout = codes[:, :, : len(colours)], Layout(tuple(colours))
        black = dict(zip(colours, blacks.tolist(), strict=False))
    else:
        # `raw_pattern` starts at the sensor's corner, and shows only four of up to eight rows.
        side, top, left = range(COMMON_PERIOD), sizes.top_margin, sizes.left_margin
        index = np.array([[raw.raw_color(top + y, left + x) for x in side] for y in side])
        if index.max() >= len(letters):
            raise ClipdenoiseError(f"LibRaw gives no colour pattern for it: {DEVELOP_FIRST}")
        layout = mosaic_layout(np.array(list(letters))[index])
        by_site = blacks[index]
        # Of Fujifilm's 6 x 6 black levels, rawpy shows only the least.
        stated = numbers(header.images[-1], RAF_BLACKS) if header.images else []
        if len(stated) == 36 and min(stated) == blacks.max():
            by_site = np.tile(np.reshape(stated, (6, 6)), (COMMON_PERIOD // 6,) * 2)
        black = plane_means(layout, by_site)
    metadata = camera_metadata(raw, header, colours, layout.period)
    if raw.raw_image.ndim == 2:
        top, left = sizes.top_margin, sizes.left_margin
        metadata = with_margins(metadata, raw.raw_image, [top, left, top + sizes.height, left + sizes.width])
    return Samples(codes, layout, black, raw.white_level, metadata)
