"""The manual's page on the Python API says what the source does."""

import importlib

import pytest
from support.api_page import PAGE, page
from support.interface import PACKAGES


def test_the_page_is_up_to_date():
    assert PAGE.read_text() == page(), "run `python tests/support/api_page.py`"


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_has_an_entry(package):
    section = PAGE.read_text().split(f"\n## `jirei.{package}`\n")[1].split("\n## ")[0]
    for name in importlib.import_module(f"jirei.{package}").__all__:
        assert f"\n### `{name}`\n" in section
