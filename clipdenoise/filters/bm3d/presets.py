from dataclasses import dataclass


@dataclass(frozen=True)
class Stage:
    candidates: int
    group: int
    limit: float
    constants: tuple
    shift: int = 0
    taper: float = 2.0
    overlap_penalty: float = 0.0
    far_penalty: float = 0.0
    thinning: float = 1.5


HARD = (9.0, 0, 0, 1, 1, 1, 0, 0, 4, 4, 0, 1000, 0)
WIENER = (0.6, 0, 0, 1, 1, 1, 0, 0, 4, 4, 0, 0, 0)


@dataclass(frozen=True)
class Preset:
    fine: tuple[Stage, ...]
    coarse: tuple[Stage, ...]
    scales: int


PRESETS = {
    "standard": Preset(
        (Stage(512, 16, 8, HARD), Stage(512, 16, 2, WIENER, shift=2)),
        (Stage(128, 8, 8, HARD), Stage(128, 16, 2, WIENER, shift=2)),
        3,
    )
}
PRESETS["fast"] = PRESETS["best"] = PRESETS["standard"]
