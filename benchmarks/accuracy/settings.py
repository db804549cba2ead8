from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Settings:
    draws: int
    first_seed: int
    matrices: Path | None
    order_max: int
