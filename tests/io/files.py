"""Input files for the tests, written by tifffile or byte by byte, never by the code under test."""

import struct

import imagecodecs
import numpy as np
import tifffile

from benchmarks.cameras import Tiff, names
from clipdenoise.frame import RGGB, Frame, Record

XTRANS = "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG"
QUAD = "RRGG/RRGG/GGBB/GGBB"
MATRIX = np.array([[0.70, -0.08, -0.10], [-0.44, 1.26, 0.20], [-0.08, 0.20, 0.58]])
NEUTRAL = (0.5, 1.0, 0.65)


def codes(*shape, low=300, high=4000, seed=0):
    return np.random.default_rng(seed).integers(low, high, shape, np.uint16)


def frame_of(layout=RGGB, shape=(48, 64), stage="denoised", **fields):
    depth = () if layout.pattern else (len(layout.names),)
    data = np.random.default_rng(1).uniform(-0.05, 0.95, (*shape, *depth)).astype(np.float32)
    record = Record(stage, {"a": 0.004}, {"preset": "fast"}, {}, "abc") if stage else None
    fields = {"black_levels": dict.fromkeys(layout.names, 64.0), "white_level": 4095.0, **fields}
    return Frame(data, layout, record=record, **fields)


def rationals(code, values, kind=10):
    parts = [part for value in np.ravel(values) for part in (round(value * 10000), 10000)]
    return code, kind, len(parts) // 2, parts


def write_dng(path, samples, cfa="RGGB", *, black=256, white=4095, tags=(), **options):
    """`tags` are tifffile's (code, type, count, value), and replace those of the same code."""
    fields = [
        (271, 2, 0, "Maker"),
        (272, 2, 0, "Model One"),
        (50706, 1, 4, bytes([1, 4, 0, 0])),
        (50708, 2, 0, "Maker Model One"),
        rationals(50714, black, 5),
        (50717, 4, 1, white),
    ]
    if cfa or samples.ndim == 3:
        fields += [rationals(50721, MATRIX), (50778, 3, 1, 21), rationals(50728, NEUTRAL, 5)]
    if cfa:
        pattern = bytes("RGBCMY".index(letter) for letter in cfa.replace("/", ""))
        side = int(len(pattern) ** 0.5)
        fields += [(33421, 3, 2, (side, side)), (33422, 1, len(pattern), pattern)]
    extra = list({field[0]: field for field in [*fields, *tags]}.values())
    photometric = 32803 if cfa else 34892 if samples.ndim == 3 else 1
    tifffile.imwrite(path, samples, photometric=photometric, extratags=extra, metadata=None, **options)
    if photometric == 1:  # tifffile takes LinearRaw for three samples.
        overwrite(path, "PhotometricInterpretation", 34892)
    return path


def overwrite(path, name, value):
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.pages.first.tags[name].overwrite(value)


def directory(fields, at, following=0):
    """A little-endian directory at offset `at`, followed by its values. Fields are (code, type, value)."""
    table, values = struct.pack("<H", len(fields)), b""
    for code, kind, value in sorted(fields):
        data = value if isinstance(value, bytes) else np.array(value, "<u2" if kind == 3 else "<u4").tobytes()
        slot = data if len(data) <= 4 else struct.pack("<I", at + 6 + 12 * len(fields) + len(values))
        table += struct.pack("<HHI4s", code, kind, len(data) // {3: 2, 4: 4, 5: 8}.get(kind, 1), slot)
        values += b"" if len(data) <= 4 else data + bytes(len(data) % 2)
    return table + struct.pack("<I", following) + values


EXIF = [
    (33434, 5, (1, 250)),
    (33437, 5, (28, 10)),
    (34855, 3, 6400),
    (36867, 2, b"2024:05:06 07:08:09\0"),
    (37383, 3, 5),
    (37386, 5, (50, 1)),
    (42036, 2, b"Fifty f/1.8\0"),
]
GPS = [(1, 2, b"N\0"), (2, 5, (48, 1, 30, 1, 0, 1))]


def small_tiff(fields):
    return b"II*\0\x08\0\0\0" + directory(fields, 8)


def _assemble(path, parts):
    path.write_bytes(b"".join(part.ljust(1024, b"\0") for part in parts[:-1]) + parts[-1])
    return path


def write_nef(path, samples, *, packed=False, compression=1, strip=None):
    """Built as Nikon's are: a thumbnail first, and the sensor in a subdirectory."""
    if packed:
        bits = np.unpackbits(samples.astype(">u2").view(np.uint8)).reshape(-1, 16)
        strip = np.packbits(bits[:, 4:]).tobytes()
    strip = strip or samples.astype("<u2").tobytes()
    main = [
        (254, 4, 1),
        (256, 4, 16),
        (257, 4, 16),
        (258, 3, (8, 8, 8)),
        (259, 3, 1),
        (262, 3, 2),
        (277, 3, 3),
    ]
    main += [(271, 2, b"NIKON CORPORATION\0"), (272, 2, b"NIKON D700\0"), (274, 3, 6), (273, 4, 4096)]
    main += [(279, 4, 768), (330, 4, 1024), (34665, 4, 2048), (34853, 4, 3072), (315, 2, b"Someone\0")]
    sensor = [
        (254, 4, 0),
        (256, 4, samples.shape[1]),
        (257, 4, len(samples)),
        (258, 3, 12 if packed else 16),
        (277, 3, 1),
    ]
    sensor += [(259, 3, compression), (262, 3, 32803), (273, 4, 5120), (278, 4, len(samples))]
    sensor += [(279, 4, len(strip)), (33421, 3, (2, 2)), (33422, 1, b"\0\1\1\2")]
    note = b"Nikon\0\x02\x10\0\0" + small_tiff(
        [(12, 5, (2, 1, 3, 2, 1, 1, 1, 1)), (61, 3, (200, 200, 200, 200))]
    )
    exif = directory([*EXIF, (37500, 7, note)], 2048)
    return _assemble(
        path, [small_tiff(main), directory(sensor, 1024), exif, directory(GPS, 3072), b"", strip]
    )


def write_cr2(path, samples):
    """Built as Canon's are: lossless JPEG, and a maker note whose offsets count from the file's start."""
    height, width = samples.shape
    jpeg = imagecodecs.jpeg8_encode(
        samples.reshape(height, -1, 2), lossless=True, predictor=1, bitspersample=14
    )
    main = [(271, 2, b"Canon\0"), (272, 2, b"Canon EOS 6D\0"), (274, 3, 8), (34665, 4, 2048)]
    sensor = [(259, 3, 6), (273, 4, 4096), (279, 4, len(jpeg)), (50752, 3, (0, 0, width))]
    note = directory([(149, 2, b"EF50mm f/1.8 STM\0"), (9, 2, b"An owner\0")], 3072)
    exif = directory([*EXIF[:-1], (37500, 7, b"?" * len(note))], 2048)
    exif = exif.replace(
        struct.pack("<II", len(note), 2048 + exif.index(b"???")), struct.pack("<II", len(note), 3072)
    )
    head = b"II*\0\x10\0\0\0CR\2\0\0\4\0\0" + directory(main, 16, following=1024)
    return _assemble(path, [head, directory(sensor, 1024), exif, note, bytes(jpeg)])


def iiq(samples, by_row, by_column):
    """Phase One's, uncompressed, with a black of 1024 and offsets for the halves of each row and column."""
    height, width = samples.shape
    values = {0x108: width, 0x109: height, 0x10A: 4, 0x10C: width - 4, 0x10D: height, 0x21D: 1024}
    values |= {0x222: width // 2, 0x224: height // 2}
    entries, body = [(code, 4, 4, value) for code, value in values.items()], b""
    blocks = {0x107: np.ones(3, "<f4"), 0x10F: samples.astype("<u2"), 0x102: np.bytes_(b"AB123456")}
    blocks |= {0x223: by_row.astype("<i2"), 0x225: by_column.astype("<i2"), 0x412: np.bytes_(b"LS 80mm\0")}
    for code, block in blocks.items():
        entries.append((code, 1, block.nbytes, 12 + len(body)))
        body += block.tobytes()
    table = struct.pack("<2I", len(entries), 0) + np.array(entries, "<u4").tobytes()
    return b"IIIICwaR" + struct.pack("<I", 12 + len(body)) + body + table


def rw2(version=5, more=()):
    """Panasonic's: void strip fields, distortion data, and the maker note in the preview."""
    inner = Tiff(room=64)
    note = b"Panasonic\0\0\0" + inner.table([(0x51, 2, "LUMIX G 20/F1.7")])
    preview = b"\xff\xd8\xff\xe1\1\0Exif\0\0" + inner.finish(names("Panasonic", "DC-GH5", note))
    main = [(1, 7, b"0310"), (2, 3, 320), (3, 3, 128), (4, 3, 0), (5, 3, 0), (6, 3, 128), (7, 3, 320)]
    main += [(9, 3, 1), (0xA, 3, 12), (0xB, 3, 34316), (0x2D, 3, version), (0x2E, 7, preview)]
    main += [(273, 4, 2**32 - 1), (279, 4, 0), (0x118, 4, 2048), (0x119, 7, bytes(range(32)))]
    main += more
    head = Tiff(magic=b"IIU\0", room=24).finish([*main, *names("Panasonic", "DC-GH5")])
    return head.ljust(2048, b"\0") + np.random.default_rng(0).bytes(128 * 32 * 16)


def fields_of(path):
    """By name, from the first picture and its subdirectories, as tifffile reads them."""
    with tifffile.TiffFile(path) as tiff:
        pages = [tiff.pages.first, *(tiff.pages.first.pages or ())]
        return {tag.name: tag.value for page in pages for tag in page.tags}


def ratios(value):
    return np.divide(value[::2], value[1::2])
