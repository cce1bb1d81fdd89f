"""Presents a pandas data frame as the rows of a file, so that the same readers take both."""

from collections.abc import Iterator

import pandas as pd

from surto.errors import SurtoError
from surto.io.file_rows import Row, cell_text
from surto.locale import N_, Message


class FrameRows:
    """The members of a `TableFile`, for a frame. An index that says anything becomes columns."""

    separator, has_header = "", True

    def __init__(self, frame: pd.DataFrame) -> None:
        is_numbered = frame.index.nlevels == 1 and frame.index.name is None and frame.index.dtype.kind in "iu"
        self._frame = frame if is_numbered else frame.reset_index(allow_duplicates=True)
        self.description = N_("a data frame")
        self.rows = self._rows()

    def error(self, cause: Message, hint: Message | None = None, line: int = 0) -> SurtoError:
        """Return an error about the frame. Its rows are counted from 0, and the header is line 1."""
        return SurtoError(cause, place=f"data.iloc[{line - 2}]" if line > 1 else "data", hint=hint)

    def _rows(self) -> Iterator[Row]:
        yield 1, [cell_text(name) for name in self._frame.columns]
        columns = []
        for _, cells in self._frame.items():
            if isinstance(cells.dtype, pd.PeriodDtype) and cells.dtype.name.startswith("period[W"):
                cells = cells.dt.end_time  # A plain date stands for the week that ends on it.
            codes, distinct = pd.factorize(
                cells
            )  # A missing cell has the code -1, and so gets the last text.
            texts = [*map(cell_text, distinct.tolist()), ""]
            columns.append(map(texts.__getitem__, codes.tolist()))
        yield from enumerate(map(list, zip(*columns, strict=True)), 2)
