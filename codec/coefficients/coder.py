"""Pictures of coefficients to bytes, and back."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from jirei.codec.coefficients import distribution, extents, neighbourhood, workspace
from jirei.codec.coefficients.examples import new_examples
from jirei.codec.coefficients.guides import add_guide
from jirei.codec.coefficients.layer import GUIDES, Layer
from jirei.codec.coefficients.profiles import SMALL, CoefficientModel
from jirei.codec.coefficients.scan import code_blocks
from jirei.codec.coefficients.schedule import new_schedule
from jirei.codec.coefficients.state import EXTENT_KINDS, predictors_of, shipped_state
from jirei.codec.coefficients.zigzag import COUNT, shrinking
from jirei.codec.container.varints import Reader, sized, varints
from jirei.codec.entropy.fine_rans import LEAST, Rans, finish, is_used_up, rans_decoder, rans_encoder
from jirei.codec.errors import CorruptError
from jirei.codec.kernels.jit import compiling_once
from jirei.codec.kernels.memory import Floats, Shorts, aligned

MOST_SHRINKING = 4  # along each side, from a guide to the component that it guides


class Plane(NamedTuple):
    """One component of a picture. Its sides are below 2¹⁶ blocks."""

    height: int
    width: int
    steps: Sequence[int]  # the quantiser's, in zigzag order


Picture = Sequence[Plane]


def _new_layer(planes: Sequence[Plane], is_guided: bool, top: int) -> Layer:
    places, table, trails = [np.zeros(1, np.int64)], [], 0
    for number, (height, width, _) in enumerate(planes):
        places.append((number << 32 | np.arange(height)[:, None] << 16 | np.arange(width)).ravel())
        table += [height, width, trails, trails + width]
        trails += width + height
    count = sum(map(len, places))
    return Layer(
        np.zeros(64 * count, np.int16),
        np.zeros(count, np.uint8),
        np.concatenate(places),
        np.array(table, np.int64),
        np.maximum(np.array([plane.steps for plane in planes], np.float32).ravel(), 1),
        aligned(workspace.TRAIL * trails),
        np.zeros(64 * GUIDES * count * is_guided, np.int16),
        np.zeros(2 * GUIDES * count, np.float32),
        top,
    )


class _Sheet:
    """Pictures that are coded together, as a layer for each component."""

    def __init__(self, pictures: Sequence[Picture], tops: Sequence[int]) -> None:
        self.pictures, self.layers = pictures, list[Layer]()
        self._places: dict[tuple[int, int], tuple[int, int]] = {}  # by picture and component: its plane and first block
        for component, top in enumerate(tops):
            planes, first = list[Plane](), 1
            for number, picture in enumerate(pictures):
                for plane in picture[component : component + 1]:
                    self._places[number, component] = len(planes), first
                    planes.append(plane)
                    first += plane.height * plane.width
            self.layers.append(_new_layer(planes, component > 0, top))

    def blocks(self, number: int) -> list[Shorts]:
        """A view of each component of a picture, by row, column and frequency."""
        return [
            self.layers[component]
            .blocks[64 * self._places[number, component][1] :][: 64 * height * width]
            .reshape(height, width, 64)
            for component, (height, width, _) in enumerate(self.pictures[number])
        ]

    def add_guides(self, component: int) -> None:
        sums, layer, before = aligned(64), self.layers[component], self.layers[component - 1]
        is_alike = (
            component > 1 and np.array_equal(layer.planes, before.planes) and np.array_equal(layer.steps, before.steps)
        )
        if is_alike:  # then so is its first guide, and the layer before has no more need of it
            layer = self.layers[component] = layer._replace(guides=before.guides, guide_sizes=before.guide_sizes)
        for number, picture in enumerate(self.pictures):
            for guide, other in enumerate(sorted({0, component - 1}) if component < len(picture) else ()):
                rows, odd_rows = divmod(picture[other].height, picture[component].height)
                columns, odd_columns = divmod(picture[other].width, picture[component].width)
                if (
                    (guide or not is_alike)
                    and not odd_rows
                    and not odd_columns
                    and max(rows, columns) <= MOST_SHRINKING
                ):
                    here, there = self._places[number, component], self._places[number, other]
                    add_guide(layer, guide, *here, self.layers[other], *there, shrinking(rows, columns), sums)


class CoefficientCoder:
    """Codes one sheet of pictures after another, and keeps what it learns. Use it in one direction only."""

    def __init__(self, model: CoefficientModel, state: Floats | None = None) -> None:
        self.model = model
        self.state, self.predictors = predictors_of(model, shipped_state(model.id) if state is None else state)

    def _code(self, sheet: _Sheet, coder: Rans) -> None:
        for component in range(len(sheet.layers)):
            if component:
                sheet.add_guides(component)
            layer = sheet.layers[component]
            schedule, one_queue = new_schedule(layer.extents.size), np.zeros_like(layer.extents)
            facts, question = aligned(extents.FACTS), aligned(distribution.QUESTION)
            kind = min(component, EXTENT_KINDS - 1)
            extents.code_extents(layer, schedule, one_queue, self.predictors[0], kind, facts, question, coder)
            layer.trails[:] = 0
            predictor, examples = self.predictors[1 + (component > 0)], new_examples(self.model.examples)
            rows, work = np.zeros(neighbourhood.ROWS, np.int64), aligned(workspace.SIZE)
            guides = GUIDES * (component > 0)
            code_blocks(layer, schedule, predictor, examples, self.model.is_rich, guides, rows, work, question, coder)

    def encode(self, pictures: Sequence[Picture], blocks: Sequence[Sequence[Shorts]]) -> bytes:
        """`blocks` has each component of each picture, by row, column and frequency."""
        sheet = _Sheet(pictures, [0] * max(map(len, pictures)))
        for number, components in enumerate(blocks):
            for target, source in zip(sheet.blocks(number), components, strict=True):
                target[:] = source
        for at, layer in enumerate(sheet.layers):
            extents.find_extents(layer.blocks, layer.extents)
            sheet.layers[at] = layer._replace(top=max(int(layer.blocks.max()), -int(layer.blocks.min())))
        coder = rans_encoder(sum(int((COUNT[layer.extents] + 1).sum()) for layer in sheet.layers))
        self._code(sheet, coder)
        states, stream = finish(coder)
        return varints(*(layer.top for layer in sheet.layers), *(state - LEAST for state in states)) + sized(stream)

    def decode(self, pictures: Sequence[Picture], reader: Reader) -> list[list[Shorts]]:
        sheet = _Sheet(pictures, [reader.varint(2**15) for _ in range(max(map(len, pictures)))])
        coder = rans_decoder([reader.varint(2**60 - 1 - LEAST) + LEAST for _ in range(16)], reader.sized())
        self._code(sheet, coder)
        if not is_used_up(coder):
            raise CorruptError("the coded coefficients are truncated or altered")
        return [sheet.blocks(number) for number in range(len(pictures))]


@cache
def load_kernels() -> None:
    with compiling_once(code_blocks, "coefficient"):
        coder = CoefficientCoder(SMALL, predictors_of(SMALL)[0])
        coder.encode([[Plane(1, 1, [1] * 64)] * 2], [[np.zeros((1, 1, 64), np.int16)] * 2])
