"""Every example in the README and the docs runs, page by page, in an empty folder."""

import re
import shlex
from pathlib import Path

import jax
import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.filterwarnings("ignore::fkjax.ResultWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, cli, monkeypatch):
    if page.name == "brain.md":
        monkeypatch.setattr("fkjax.model.images.phantom.VOXEL", 6.0)
    names, precision = {}, jax.config.jax_enable_x64
    try:
        for language, title, body in BLOCK.findall(page.read_text()):
            if title:
                Path(title).write_text(body)
            elif language == "python":
                exec(compile(body, page.name, "exec"), names)
            elif language == "sh":
                for line in body.replace("\\\n", " ").splitlines():
                    if line.startswith("fkjax "):
                        outcome = cli(*shlex.split(line, comments=True)[1:])
                        assert outcome.code == 0, f"{line}\n{outcome.err}"
    finally:
        jax.config.update("jax_enable_x64", precision)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)[^)\s]*\)", BLOCK.sub("", page.read_text()))
    assert [target for target in targets if not (page.parent / target).exists()] == []
