from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Stage:
    candidates: int
    group: int
    limit: float
    bases: tuple[str, str]
    noise: float
    onset: float = 0.0
    context: float = 0.0
    evenness: float = 1.0
    diagonal: float = 0.0
    tilt: float = 0.0
    fine: float = 0.0
    decay: float = 1.0
    dc: float = 1.0
    size: float = 0.0
    shift: int = 0
    taper: float = 2.0
    overlap_penalty: float = 0.0
    far_penalty: float = 0.0
    thinning: float = 1.5


@dataclass(frozen=True)
class Preset:
    fine: tuple[Stage, ...]
    coarse: tuple[Stage, ...]
    scales: int


HARD = Stage(candidates=768, group=16, limit=10, bases=('wavelet', 'wavelet'), noise=3.475, onset=1.5, context=2.5, evenness=9.0, diagonal=0.0625, tilt=0.25, fine=0.5, decay=0.8, dc=0.9, size=0.0, shift=0, taper=2.0, overlap_penalty=0.15, far_penalty=0.0, thinning=1.5)
WIENER = Stage(candidates=768, group=16, limit=6, bases=('dct', 'wavelet'), noise=0.6, onset=0.0, context=2.0, evenness=1.0, diagonal=-0.9, tilt=0.3, fine=0.8, decay=0.2, dc=0.375, size=0.0, shift=2, taper=1.5, overlap_penalty=0.2, far_penalty=0.2, thinning=1.5)
PRESETS = {"standard": Preset((HARD, WIENER), (replace(HARD, candidates=128, group=8), replace(WIENER, candidates=128)), 3)}
PRESETS["fast"] = PRESETS["best"] = PRESETS["standard"]
