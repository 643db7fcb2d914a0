"""Groups a pack's frames into blocks, and orders each block so that similar frames are close.

Frames on one pixel grid form a table: a row for each position along the slice normal, and in it that
position's frames by series and time. A block is a tile of the table. None of this is part of the format.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, groupby

import numpy as np

from dicom_io.packs.geometry import FrameInfo
from medcodec import blocks
from medcodec.blocks import Hint

BLOCK_BYTES = 2**24  # with no sample counted as less than 2
SAME_POSITION = 0.1  # mm
MOST_SERIES = 3  # at one position, that are taken to be different kinds of image

# Reading a file decodes its blocks up to its frames. That may cost READ_RATIO times as much as restoring the
# file from a loose one. The costs are rough, and in steps of the engine, which take 16 pixels each.
READ_RATIO = 19
FILE_COST, PACK_COST, FRAME_COST = 1500, 12_000, 150  # parsing a file; opening a pack; starting a frame
SLOWDOWN = 1.2  # of a step in a block

Row = list[int]


@dataclass(frozen=True)
class BlockPlan:
    frames: tuple[int, ...]  # indices into the planner's argument, in coding order
    hints: tuple[Hint, ...]  # for `medcodec.blocks.encode`


def plan_blocks(frames: Sequence[FrameInfo]) -> list[BlockPlan]:
    """Every frame is in one block, and a block's frames have one shape and dtype."""
    grids = defaultdict(list)
    for index, frame in enumerate(frames):
        grids[frame.shape, frame.dtype, frame.study, frame.grid].append(index)
    return [_plan(frames, rows) for members in grids.values() for rows in _tiles(frames, members)]


def _plan(frames: Sequence[FrameInfo], rows: list[Row]) -> BlockPlan:
    series: dict[str, int] = {}
    # Some scanners make a series of each time point.
    is_dynamic = any(len({frames[index].series for index in row}) > MOST_SERIES for row in rows)

    def hint(frame: FrameInfo, position: float) -> Hint:
        return Hint(
            0 if is_dynamic else series.setdefault(frame.series, len(series)), position, frame.thickness
        )

    hints = tuple(hint(frames[index], frames[row[0]].position) for row in rows for index in row)
    return BlockPlan(tuple(chain.from_iterable(rows)), hints)


def _tiles(frames: Sequence[FrameInfo], members: list[int]) -> Iterator[list[Row]]:
    shape, dtype = frames[members[0]].shape, np.dtype(frames[members[0]].dtype)
    room = BLOCK_BYTES // (max(dtype.itemsize, 2) * math.prod(shape))
    most_frames = max(min(room, blocks.most_frames(shape, dtype)), 1)
    most_files = _most_files(shape, max(frames[index].siblings for index in members))

    def files_of(indices: Iterable[int]) -> set[object]:
        return {(frames[i].series, frames[i].order[:2]) if frames[i].siblings > 1 else i for i in indices}

    def parts(row: Row) -> list[Row]:
        """As long as a block allows, since a frame gains from every earlier one at its position."""
        size = max(min(most_frames, len(row) * most_files // len(files_of(row))), 1)
        return [row[start : start + size] for start in range(0, len(row), size)]

    columns = defaultdict(list)
    for row in _rows(frames, members):
        for number, part in enumerate(parts(row)):
            columns[number].append(part)
    for column in columns.values():
        start = 0
        while start < len(column):
            stop, count, files = start + 1, len(column[start]), files_of(column[start])
            while stop < len(column):
                count += len(column[stop])
                files |= files_of(column[stop])
                if count > most_frames or len(files) > most_files:
                    # A thick slice is predicted from the thin ones before it, so end with one if possible.
                    stop = max(
                        range(stop, (start + stop) // 2, -1),
                        key=lambda end: frames[column[end - 1][0]].thickness,
                    )
                    break
                stop += 1
            yield column[start:stop]
            start = stop


def _rows(frames: Sequence[FrameInfo], members: list[int]) -> list[Row]:
    """In order of the slices' far faces, which puts a thick slice after the thin ones that it covers."""
    rows: list[Row] = []
    for _, alike in groupby(
        sorted(members, key=lambda i: frames[i].thickness), lambda i: frames[i].thickness
    ):
        start = -math.inf
        for index in sorted(alike, key=lambda i: frames[i].position):
            if frames[index].position - start > SAME_POSITION:
                start = frames[index].position
                rows.append([])
            rows[-1].append(index)
    for row in rows:
        row.sort(key=lambda i: (frames[i].order[0], frames[i].series, frames[i].order))
    return sorted(rows, key=lambda row: frames[row[0]].position + frames[row[0]].thickness * 0.55)


def _most_files(shape: tuple[int, ...], siblings: int) -> int:
    steps = blocks.engine_steps(shape) * math.prod(shape[2:])
    allowed = READ_RATIO * (steps + FRAME_COST) + (READ_RATIO * FILE_COST - PACK_COST) / siblings
    return int(allowed / (SLOWDOWN * steps + FRAME_COST))
