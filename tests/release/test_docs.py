"""The manual agrees with the product. The quick examples run here, and all of them under `make test-docs`."""

import re
import shlex

import dask.config
import pytest
import yaml
from support.manual import COVERED_BY, FENCE, PAGES, ROOT, blocks, run_page

from jirei.pipeline.cli import build_parser


@pytest.mark.parametrize("page", ["README.md", "docs/reference/formats.md"])
def test_the_quick_examples_run(page, tmp_path):
    assert run_page(page, tmp_path, skipping="^make ")


@pytest.mark.parametrize("page", PAGES)
def test_every_block_is_well_formed(page):
    for block in blocks(page):
        assert block.language in ("sh", "python", "yaml", "text"), f"{block.place} must name its language"
        if block.language == "python":
            compile(block.text, block.place, "exec")
        elif block.language == "yaml":
            import dask_jobqueue  # noqa: F401  it registers its settings

            for system, settings in yaml.safe_load(block.text)["jobqueue"].items():
                assert settings.keys() <= dask.config.get(f"jobqueue.{system}").keys(), block.place
        elif block.language == "sh":
            for command in re.findall(r"(?:^|\| )jirei ([^|>#\n]*)", "\n".join(block.lines), re.MULTILINE):
                words = shlex.split(command)
                build_parser(words[0]).parse_args(words)


def test_what_is_not_run_here_is_run_elsewhere():
    for test in COVERED_BY.values():
        path, name = test.split("::")
        assert name in (ROOT / path).read_text()


@pytest.mark.parametrize("page", PAGES)
def test_every_make_target_exists(page):
    rules = re.findall(r"^([a-z][\w -]*):(?!=)", (ROOT / "Makefile").read_text(), re.MULTILINE)
    named = re.findall(r"(?:`|^)make ([a-z][a-z-]*)(?=[` ]|$)", (ROOT / page).read_text(), re.MULTILINE)
    assert set(named) - set(" ".join(rules).split()) == set()


def anchors(path):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", path.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    path = ROOT / page
    for target, anchor in re.findall(r"\]\((?!\w+://)([^)#\s]*)#?([^)\s]*)\)", FENCE.sub("", path.read_text())):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"
