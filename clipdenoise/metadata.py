"""What a file says about its picture, apart from the samples and their levels."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Metadata:
    #: The samples went through lossy compression.
    lossy: bool = False
    #: The file says that noise reduction was applied.
    noise_reduced: bool = False
    #: A DNG's own NoiseProfile, as (a, b) by plane name.
    noise_profile: dict[str, tuple[float, float]] = field(default_factory=dict)
