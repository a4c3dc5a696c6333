"""Warnings that hold for a whole camera, so that a run says them once. Light, for the command line."""

LENS_CORRECTIONS_LOST = (
    "the source has its maker's lens corrections, which are not carried into the DNG: "
    "use your converter's profile for the lens"
)
ONCE_A_RUN = (LENS_CORRECTIONS_LOST,)
