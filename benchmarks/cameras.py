"""Raws in the makers' own formats, at the size and under the name of real cameras.

Converters choose masks, crops and levels by those, so a small file under a made-up name hides faults.
They are built byte by byte, and by none of the code that they test.
"""

import struct
from collections.abc import Sequence
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.uint16]
#: (code, type, value). A list as the value is a directory, and a `Blob` stands for its offset.
Fields = list[tuple[int, int, Any]]

TYPES = {3: "u2", 4: "u4", 5: "u4", 8: "i2", 10: "i4", 11: "f4", 13: "u4"}
XTRANS = "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG"
#: The response to white, against green's.
NEUTRAL = {"R": 1 / 2, "G": 1, "B": 1 / 1.5}
#: Where the chart's bright square lies, as shares of the sides.
SQUARE = (0.3, 0.5)
SONY_LENS: Fields = [
    (0x7032, 8, [16, *range(0, 6400, 400)]),
    (0x7035, 8, [32, *[0] * 32]),
    (0x7037, 8, [16, *(-4 * knot**2 for knot in range(16))]),
]


class Blob(bytes):
    pass


class Tiff:
    def __init__(self, order: str = "<", magic: bytes = b"", room: int = 8) -> None:
        self.order = order
        self.data = bytearray((magic or (b"II*\0" if order == "<" else b"MM\0*")).ljust(room, b"\0"))

    def put(self, content: bytes) -> int:
        self.data += bytes(-len(self.data) % 4) + content
        return len(self.data) - len(content)

    def table(self, fields: Fields, following: int = 0) -> bytes:
        table = struct.pack(self.order + "H", len(fields))
        for code, kind, value in sorted(fields, key=lambda field: field[0]):
            if isinstance(value, list) and isinstance(value[0], tuple):
                inner = self.table(value)
                value = inner if kind == 7 else self.put(inner)
            elif isinstance(value, Blob):
                value = self.put(value)
            if isinstance(value, str):
                value = value.encode() + b"\0"
            count = len(value) if isinstance(value, bytes) else np.size(value) // (1 + (kind in (5, 10)))
            if not isinstance(value, bytes):
                value = np.array(value, self.order + TYPES[kind]).tobytes()
            slot = value if len(value) <= 4 else struct.pack(self.order + "I", self.put(value))
            table += struct.pack(self.order + "HHI4s", code, kind, count, slot)
        return table + struct.pack(self.order + "I", following)

    def finish(self, fields: Fields, following: int = 0) -> bytes:
        self.data[4:8] = struct.pack(self.order + "I", self.put(self.table(fields, following)))
        return bytes(self.data)


def chart(shape: Sequence[int], cfa: str, black: int, masked: Sequence[int] = (0, 0)) -> Codes:
    """Grey, with a bright square. The `masked` first rows and columns get read noise alone."""
    height, width = shape[0] - masked[0], shape[1] - masked[1]
    pattern = np.array([[NEUTRAL[letter] for letter in row] for row in cfa.split("/")])
    signal = np.tile(2000 * pattern, (-(-shape[0] // len(pattern)), -(-shape[1] // len(pattern))))
    signal = signal[: shape[0], : shape[1]].astype(np.uint16)
    signal[: masked[0]] = signal[:, : masked[1]] = 0
    rows, columns = (slice(*(int(share * side) for share in SQUARE)) for side in (height, width))
    signal[masked[0] :, masked[1] :][rows, columns] *= 3
    noise = np.random.default_rng(0).normal(black, 30, 100_003).round().astype(np.uint16)
    return signal + np.resize(noise, shape)


def names(make: str, model: str, note: Any = None) -> Fields:
    exif: Fields = [(33434, 5, (1, 250)), (33437, 5, (28, 10)), (34855, 3, 400), (37386, 5, (50, 1))]
    exif += [(37500, 7, note)] if note else []
    return [(271, 2, make), (272, 2, model), (274, 3, 1), (34665, 4, exif)]


def _sensor(samples: Codes, order: str) -> Fields:
    height, width = samples.shape
    fields: Fields = [(254, 4, 0), (256, 4, width), (257, 4, height), (258, 3, 14), (259, 3, 1)]
    fields += [(262, 3, 32803), (277, 3, 1), (278, 4, height), (279, 4, samples.nbytes), (284, 3, 1)]
    strip = Blob(samples.astype(order + "u2").tobytes())
    return [*fields, (273, 4, strip), (33421, 3, (2, 2)), (33422, 1, b"\0\1\1\2")]


def cr2(samples: Codes | None = None, white: int = 14338) -> bytes:
    """A Canon EOS 80D. `white` is the figure in its maker note."""
    samples = chart((4056, 6288), "RG/GB", 2048, (34, 264)) if samples is None else samples
    height, width = samples.shape
    colour = np.zeros(1592, int)
    colour[0], colour[0x3F:0x43] = 13, (2048, 1024, 1024, 1536)
    colour[0x30A:0x310] = (*[2048] * 4, white - 512, white)
    area = (34, width, height, 1, 1, 276, 46, width - 13, height - 11, *[0] * 8)
    note = [(0x10, 4, 0x80000350), (0x95, 2, "EF50mm f/1.8 STM"), (0xE0, 3, area), (0x4001, 3, colour)]
    note += [(1, 3, (98, *[0] * 48))]
    jpeg = imagecodecs.jpeg8_encode(
        samples.reshape(height, -1, 2), lossless=True, predictor=1, bitspersample=14
    )
    tiff = Tiff(magic=b"II*\0\0\0\0\0CR\2\0", room=16)
    sensor = [(259, 3, 6), (273, 4, Blob(jpeg)), (279, 4, len(jpeg)), (50752, 3, (0, 0, width))]
    following = tiff.put(tiff.table([*sensor, (50648, 4, 1), (50656, 4, 1)]))
    tiff.data[12:16] = struct.pack("<I", following)
    for _ in range(2):  # The previews' directories
        following = tiff.put(tiff.table([(254, 4, 1)], following))
    return tiff.finish(names("Canon", "Canon EOS 80D", note), following)


def nef() -> bytes:
    """A Nikon D5600."""
    note = Tiff(">", b"MM\0*\0\0\0\x08", room=38)  # Readers expect its directory first.
    note.data[8:38] = note.table([(12, 5, (2, 1, 3, 2, 1, 1, 1, 1)), (61, 3, [600] * 4)])
    main = names("NIKON CORPORATION", "NIKON D5600", b"Nikon\0\x02\x10\0\0" + note.data)
    return Tiff(">").finish([*main, (330, 4, _sensor(chart((4016, 6016), "RG/GB", 600), ">"))])


def arw(samples: Codes | None = None) -> bytes:
    """A Sony ILCE-7M3, with a lens that vignettes and distorts."""
    tiff = Tiff()
    levels = tiff.table([(0x7310, 3, [512] * 4), (0x7313, 8, (2048, 1024, 1024, 1536))])
    start, block = 8, bytes(tiff.data[8:]) + bytes(16)
    # The directory has to come first in the enciphered block, so its values move behind it.
    shift = len(levels) + 2
    levels = bytearray(levels)
    for at in 10, 22:
        struct.pack_into("<I", levels, at, struct.unpack_from("<I", levels, at)[0] + shift)
    tiff.data[8:] = _enciphered(bytes(levels) + bytes(2) + block, key=1)
    private = tiff.put(
        tiff.table([(0x7200, 4, start), (0x7201, 4, shift + len(block)), (0x7221, 7, b"\1\0\0\0")])
    )
    sensor = _sensor(chart((4024, 6048), "RG/GB", 512) if samples is None else samples, "<")
    sensor += [*SONY_LENS, (0x7000, 3, 0), (50719, 4, (12, 12)), (50720, 4, (6000, 4000))]
    return tiff.finish([*names("SONY", "ILCE-7M3"), (330, 4, sensor), (50740, 1, struct.pack("<I", private))])


def _enciphered(block: bytes, key: int) -> bytes:
    """Sony hides its levels under a lagged Fibonacci sequence."""
    pad = [key := (key * 48828125 + 1) % 2**32 for _ in range(4)]
    pad[3] = (pad[3] << 1 | (pad[0] ^ pad[2]) >> 31) % 2**32
    while len(pad) < 127:
        pad.append(((pad[-4] ^ pad[-2]) << 1 | (pad[-3] ^ pad[-1]) >> 31) % 2**32)
    words = np.frombuffer(block, ">u4")
    for _ in words:
        pad.append(pad[-127] ^ pad[-63])
    return (words ^ np.array(pad[127:], np.uint32)).astype(">u4").tobytes()


def raf(samples: Codes | None = None, more: Fields | None = None) -> bytes:
    """A Fujifilm X-T3. `more` are fields for its raw directory."""
    if samples is None:
        samples = chart((4182, 6384), XTRANS, 1022)
        samples[:, 6252:] = 0
    height, width = samples.shape
    exif = b"Exif\0\0" + Tiff().finish(names("FUJIFILM", "X-T3"))
    preview = imagecodecs.jpeg8_encode(np.zeros((16, 16, 3), np.uint8))
    jpeg = b"\xff\xd8\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif + preview[2:]
    entries = {
        0x100: struct.pack(">2H", height, width),
        0x110: struct.pack(">2H", 13, 6),
        0x111: struct.pack(">2H", height - 22, width - 144),
        0x130: b"\x0c\x0c\x0c\x0c",
        0x131: bytes("RGB".index(letter) for letter in XTRANS[::-1] if letter != "/"),
        0x2FF0: struct.pack(">4H", 302, 604, 302, 453),
    }
    table = struct.pack(">I", len(entries))
    table += b"".join(struct.pack(">2H", code, len(value)) + value for code, value in entries.items())
    fields: Fields = [(0xF001, 4, width), (0xF002, 4, height), (0xF003, 4, 14), (0xF007, 4, 2048)]
    fields += [(0xF008, 4, samples.nbytes), (0xF00A, 4, [1022] * 36), (0xF00E, 4, (302, 604, 453))]
    fields = list({field[0]: field for field in [*fields, *(more or ())]}.values())
    sensor = Tiff().finish([(0xF000, 13, fields)]).ljust(2048, b"\0") + samples.astype("<u2").tobytes()
    head = (b"FUJIFILMCCD-RAW 0201FF159505" + b"X-T3".ljust(32, b"\0") + b"0100").ljust(84, b"\0")
    places = (148, len(jpeg), 2048, len(table), 4096, len(sensor))
    head = (head + struct.pack(">6I", *places)).ljust(148, b"\0")
    return ((head + jpeg).ljust(2048, b"\0") + table).ljust(4096, b"\0") + sensor


CAMERAS = {"EOS 80D.cr2": cr2, "D5600.nef": nef, "ILCE-7M3.arw": arw, "X-T3.raf": raf}
