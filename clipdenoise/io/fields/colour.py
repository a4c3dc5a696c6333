"""A camera's colours, as DNG describes them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clipdenoise.frame import Frame, Layout
from clipdenoise.frame.metadata import Tags
from clipdenoise.io.fields.tags import RATIONAL, SHORT, SRATIONAL, T, integer, integers, number_tag, numbers
from clipdenoise.io.patterns import COLOURS

Matrix = NDArray[np.float64]

#: The Exif light source code of D65.
D65 = 21
#: Light sources from the nearest to D65 on: D75, cloudy, D55, daylight, fine weather, flash, D50.
DAYLIGHTS = (D65, 22, 10, 20, 1, 9, 4, 23)
#: Ideal filters, as shares of sRGB's red, green and blue, for a camera that nobody has measured.
IDEAL_FILTERS = {"R": (1, 0, 0), "G": (0, 1, 0), "B": (0, 0, 1), "W": (1 / 3, 1 / 3, 1 / 3)}
IDEAL_FILTERS |= {"C": (0, 0.5, 0.5), "M": (0.5, 0, 0.5), "Y": (0.5, 0.5, 0)}


def _xyz(x: float, y: float) -> Matrix:
    return np.array([x / y, 1, (1 - x - y) / y])


_PRIMARIES = np.column_stack([_xyz(0.64, 0.33), _xyz(0.30, 0.60), _xyz(0.15, 0.06)])
SRGB_TO_XYZ = _PRIMARIES * np.linalg.solve(_PRIMARIES, _xyz(0.3127, 0.3290))


def colour_order(layout: Layout, tags: Tags) -> str:
    """The layout's colours as letters, in the order of the matrices' rows."""
    own = "".join(dict.fromkeys(name[0] for name in layout.names))
    declared = "".join(COLOURS[code : code + 1] for code in integers(tags, T.CFAPlaneColor))
    return declared if sorted(declared) == sorted(own) else own


def colour_tags(xyz_to_camera: ArrayLike, neutral: ArrayLike) -> Tags:
    """The fields for a matrix that holds under D65, and for the camera's response to the scene's white."""
    return {
        T.ColorMatrix1: number_tag(SRATIONAL, *np.ravel(xyz_to_camera).round(6)),
        T.CalibrationIlluminant1: number_tag(SHORT, D65),
        T.AsShotNeutral: number_tag(RATIONAL, *np.ravel(neutral)),
    }


def ideal_matrix(colours: str) -> Matrix:
    return np.array([IDEAL_FILTERS[colour] for colour in colours]) @ np.linalg.inv(SRGB_TO_XYZ)


def camera_matrix(tags: Tags, count: int) -> Matrix | None:
    """XYZ to `count` camera colours, by the calibration nearest to daylight. None if there is none."""
    calibrations = [
        (T.CalibrationIlluminant2, T.ColorMatrix2, T.CameraCalibration2),
        (T.CalibrationIlluminant1, T.ColorMatrix1, T.CameraCalibration1),
    ]
    ranks = {light: rank for rank, light in enumerate(DAYLIGHTS)}
    calibrations.sort(key=lambda codes: ranks.get(integer(tags, codes[0]), len(ranks)))
    for _, matrix_code, unit_code in calibrations:
        if len(values := numbers(tags, matrix_code)) != 3 * count:
            continue
        matrix = np.reshape(values, (count, 3))
        if len(unit := numbers(tags, unit_code)) == count**2:
            matrix = np.reshape(unit, (count, count)) @ matrix
        if len(balance := numbers(tags, T.AnalogBalance)) == count:
            matrix = np.diag(balance) @ matrix
        if (matrix @ SRGB_TO_XYZ.sum(axis=1) > 1e-6).all():
            return matrix
    return None


def scene_white(tags: Tags, count: int) -> Matrix:
    """The camera's response to the scene's white, with 1 in its most sensitive colour."""
    neutral = np.array(numbers(tags, T.AsShotNeutral))
    if len(neutral) != count and (matrix := camera_matrix(tags, count)) is not None:
        xy = numbers(tags, T.AsShotWhiteXY)
        neutral = matrix @ (_xyz(*xy) if len(xy) == 2 and xy[1] > 0 else SRGB_TO_XYZ.sum(axis=1))
    if len(neutral) != count or not neutral.min() > 1e-3 * neutral.max() > 0:
        return np.ones(count)
    return neutral / neutral.max()


def balance_gains(frame: Frame) -> dict[str, float]:
    """By plane, the factor that makes the scene's white neutral. The smallest is 1."""
    colours = colour_order(frame.layout, frame.metadata.tags)
    white = scene_white(frame.metadata.tags, len(colours))
    return {name: float(1 / white[colours.index(name[0])]) for name in frame.layout.names}


def balanced_to_srgb(frame: Frame) -> Matrix:
    """From white-balanced camera colours to linear sRGB, such that neutral stays neutral."""
    colours = colour_order(frame.layout, frame.metadata.tags)
    if len(colours) < 3:
        return np.full((3, len(colours)), 1 / len(colours))
    matrix = camera_matrix(frame.metadata.tags, len(colours))
    from_srgb = (ideal_matrix(colours) if matrix is None else matrix) @ SRGB_TO_XYZ
    return np.linalg.pinv(from_srgb / from_srgb.sum(axis=1, keepdims=True))
