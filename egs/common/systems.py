"""The rows of the table: every system of the five papers, and those beyond them."""

from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class System:
    #: None is no front end at all.
    pipeline: str | None
    #: frozen: trained on clean speech through the pipeline's last stage, if that is a normaliser.
    #: multi-condition: likewise, on the noisy speech.
    #: remixed: likewise, on the noisy speech and on the fresh mixtures that `neural` makes of it.
    #: pseudo-cleaned, retrained: trained on the clean or the noisy speech, through the whole pipeline.
    recogniser: Literal["frozen", "pseudo-cleaned", "multi-condition", "remixed", "retrained"] = "frozen"
    #: What fitting gets. "unpaired" is the noisy side of half the strings and the clean side of the others.
    data: Literal["pairs", "unpaired", "transcripts", "noisy"] = "pairs"
    #: Fit on only this many minutes.
    minutes: int | None = None
    #: Fit without this speaker.
    without: str | None = None
    #: The recogniser of `cmn`, doing that itself. The same as `| cmn`, from a model that other rows can share.
    own_cmn: bool = False
    #: A recogniser of clean speech gets the variance floor that is usual with HTK, and not this project's higher one.
    low_floor: bool = False

    @property
    def recogniser_title(self) -> str:
        return f"{self.recogniser}, low floor" if self.low_floor else self.recogniser

    def __str__(self) -> str:
        notes = [
            self.data != "pairs" and self.data,
            self.minutes and f"{self.minutes} min",
            self.without and f"without {self.without}",
        ]
        stages = f"{self.pipeline} | cmn" if self.own_cmn else self.pipeline
        text = f"`{stages}`" if self.pipeline else "none"
        return ", ".join([text, *(str(note) for note in notes if note)])


BASELINE = System("cmn")
MULTI_CONDITION = System("cmn", "multi-condition")
DEFAULT = System("auto", own_cmn=True)
PER_ENVIRONMENT = "per-environment(splice(components=64, transform=bias))"

NMN = {name: System(f"smooth(nmn({PER_ENVIRONMENT}, noise={name})) | cmn") for name in ("leading", "recursive", "true")}

PUBLISHED_M_SPLICE = "m-splice(components=128, limit_gain=false)"
#: Kumar et al. pseudo-clean the recogniser in every experiment, and build it with HTK.
KUMAR = [
    System("splice(components=128) | cmn", "pseudo-cleaned"),
    System(f"{PUBLISHED_M_SPLICE} | cmn", "pseudo-cleaned"),
    System(f"mllr({PUBLISHED_M_SPLICE}) | cmn", "pseudo-cleaned"),
    System("nonstereo-splice(components=128, anchor=0) | cmn", "pseudo-cleaned", "unpaired"),
]

TABLE = [
    System(None),
    BASELINE,
    # Kumar et al.: with their set-up, and then with ours in each respect.
    *(replace(system, low_floor=True) for system in (BASELINE, *KUMAR)),
    *KUMAR,
    *(replace(system, recogniser="frozen", low_floor=low) for low in (True, False) for system in KUMAR[:2]),
    System("m-splice(components=128) | cmn"),
    System("nonstereo-splice(components=128) | cmn", data="unpaired"),
    System("cmn | splice(components=128) | cmn"),
    # Kai et al.: their six orders.
    System("heq"),
    System("splice"),
    System("splice | cmn"),
    System("splice | heq"),
    System("heq | splice"),
    System("heq | splice | heq"),
    # Droppo et al. 2001
    System(f"{PER_ENVIRONMENT} | cmn"),
    System(f"smooth({PER_ENVIRONMENT}) | cmn"),
    *NMN.values(),
    # Du et al.
    System("splice(transform=bias) | cmn"),
    System("bias-adapt(splice(transform=bias)) | cmn"),
    System("cmn | p-splice | cmn", data="transcripts"),
    System("cmn | p-splice(bias-adapt(splice(transform=bias))) | cmn", data="transcripts"),
    # Recognisers that are trained again.
    MULTI_CONDITION,
    System("cmn", "remixed"),
    System("cmn | mmi-splice", "multi-condition", "transcripts"),
    System("cmn | splice(components=128) | cmn", "retrained"),
    System(NMN["leading"].pipeline, "retrained"),
    # Beyond the papers.
    System("context-splice | cmn"),
    DEFAULT,
]
