"""What a library knows about one of its arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from codedinv.files.arrays.changes import Watch
from codedinv.files.arrays.packing import Packing
from codedinv.files.matrix import Labels


@dataclass(frozen=True)
class Origin:
    array: Any
    """It has a shape, and gives its numbers when it is sliced."""
    packing: Packing
    is_by_columns: bool = False
    """The library shows the transpose of the matrix that was saved."""
    labels: Callable[[tuple[int, int]], tuple[Labels, Labels]] = lambda _: (None, None)
    """Takes the matrix's shape."""
    watch: Callable[[], Sequence[Watch]] = tuple
    doubt: str = ""
    """Why it may not be the matrix that the user means, to follow its name."""
    write_loss: Callable[[], str] = str
    """Why what is assigned to it would not be stored exactly, to follow its name."""
    undecoded: "Origin | None" = None
    """The same array past its library's decoding, whose rules are not quite ours."""

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the matrix or vector that was saved."""
        return tuple(map(int, self.array.shape))[:: -1 if self.is_by_columns else 1]
