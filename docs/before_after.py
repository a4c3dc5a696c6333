"""Draw the README's picture: python docs/before_after.py"""

import tempfile
from pathlib import Path

import numpy as np
import rawpy
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import clipdenoise
from clipdenoise.io.png.writing import write_png
from clipdenoise.noise.response import apply_response
from clipdenoise.pipeline.saving import save
from clipdenoise.simulation.files import CAMERA
from clipdenoise.simulation.scenes import paint_scene

DOCS = Path(__file__).parent
SAMPLE = DOCS.parent / "sample_raws" / "lamp.dng"
ROWS, COLUMNS, SPLIT = slice(122, 668), slice(150, 800), 376
EXPOSURE, PLOT_WIDTH = 0.6, 400


def developed(path: Path, headroom_ev: float, step: int) -> np.ndarray:
    """By LibRaw, a little dark so that what lies past the clip level shows. `step` keeps the file small."""
    with rawpy.imread(str(path)) as raw:
        light = raw.postprocess(use_camera_wb=True, no_auto_bright=True, gamma=(1, 1), output_bps=16) / 65535
    codes = 255 * apply_response(light * EXPOSURE * 2**headroom_ev, "srgb")
    return np.clip(step * np.rint(codes / step), 0, 255).astype(np.uint8)


def main() -> None:
    before = clipdenoise.read(SAMPLE)
    after = clipdenoise.declip(clipdenoise.denoise(before))
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "lamp.dng"
        picture = developed(result, save(result, after)["headroom_ev"], 2)
    picture[:, :SPLIT] = developed(SAMPLE, 0, 6)[:, :SPLIT]
    picture[:, SPLIT] = 255
    picture = picture[ROWS, COLUMNS]

    height, width = picture.shape[:2]
    figure = Figure(((width + PLOT_WIDTH) / 100, height / 100), dpi=100)
    figure.figimage(picture, zorder=-1)
    for x, text, side in (SPLIT - 10, "raw", "right"), (SPLIT + 10, "clipdenoise declip", "left"):
        place = (x - COLUMNS.start) / (width + PLOT_WIDTH)
        figure.text(
            place, 0.025, text, ha=side, color="white", size=13, bbox={"color": "black", "alpha": 0.6}
        )

    axes = figure.add_axes(((width + 55) / (width + PLOT_WIDTH), 0.09, 330 / (width + PLOT_WIDTH), 0.84))
    y = np.arange(151, 350, 2)
    truth = paint_scene("lamp", 1200, 800)[y, SPLIT] @ CAMERA[1]
    axes.plot(y, before.data[y, SPLIT], ".", color="0.55", label="raw")
    axes.plot(y, truth, color="black", linewidth=0.8, label="true scene")
    axes.plot(y, after.data[y, SPLIT], color="#d81b60", linewidth=2, label="declipped")
    axes.axhline(1, color="black", linestyle="--", linewidth=0.8, label="clip level")
    axes.set(title="Green, down the lampshade (simulated)", xlabel="row")
    axes.legend(frameon=False, loc="lower center")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    write_png(DOCS / "before-after.png", np.asarray(canvas.buffer_rgba())[..., :3])


if __name__ == "__main__":
    main()
