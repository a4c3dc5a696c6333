"""vapoursynth-bm3dcpu with its defaults, run by a Python of its own.

Takes IN.npy, OUT.npy and SIGMA, and prints the CPU seconds of the two passes.
"""

import sys
import time

import numpy as np
import vapoursynth


def main(source: str, target: str, sigma: str) -> None:
    noisy, core = np.load(source), vapoursynth.core

    def fill(n: int, f: vapoursynth.VideoFrame) -> vapoursynth.VideoFrame:
        frame = f.copy()
        np.asarray(frame[0])[:] = noisy
        return frame

    blank = core.std.BlankClip(
        width=noisy.shape[1], height=noisy.shape[0], format=vapoursynth.GRAYS, length=1
    )
    clip = core.std.ModifyFrame(blank, blank, fill)
    start = time.process_time()
    pilot = core.bm3dcpu.BM3D(clip, sigma=255 * float(sigma))
    frame = core.bm3dcpu.BM3D(clip, ref=pilot, sigma=255 * float(sigma)).get_frame(0)
    print(time.process_time() - start)
    np.save(target, np.asarray(frame[0]))


if __name__ == "__main__":
    main(*sys.argv[1:])
