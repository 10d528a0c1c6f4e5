"""The specification is enough: a decoder written from it alone reads every pinned `swift` bitstream."""

import ast
import sys
from pathlib import Path

import pytest
from support import swift_from_the_page
from support.specimens import ARRAYS, PINNED


@pytest.mark.parametrize("file", sorted(PINNED.glob("19-*.jri")), ids=lambda file: file.stem)
def test_a_decoder_written_from_the_page_reads_the_pinned_bitstream(file):
    expected = ARRAYS[file.stem.split("-")[1]][0]
    decoded = swift_from_the_page.decode(file.read_bytes())
    assert (decoded.shape, decoded.dtype) == (expected.shape, expected.dtype)
    assert decoded.tobytes() == expected.tobytes()


def test_the_decoder_imports_nothing_from_jirei():
    nodes = list(ast.walk(ast.parse(Path(swift_from_the_page.__file__).read_text())))
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += ["." * node.level + (node.module or "") for node in nodes if isinstance(node, ast.ImportFrom)]
    assert {module.split(".")[0] for module in modules} - sys.stdlib_module_names == {"numpy", "imagecodecs"}
