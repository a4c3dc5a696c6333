"""The README's and the Python page's examples run, and the manual's links lead somewhere."""

import inspect
import re
import shlex
import shutil
from pathlib import Path

import pytest

import clipdenoise
from tests.running import ROOT, blocks, run


@pytest.fixture(autouse=True)
def in_a_copy_of_the_samples(tmp_path, monkeypatch):
    for folder in "sample_raws", "sample_science":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)


def test_the_python_examples(capsys):
    for example in blocks("scientists.md", "python"):
        exec(example, {})
    assert capsys.readouterr().out.splitlines() == [
        "variance = 0.0040 y + 0.0001, clipped at 1.0",
        "the right edge is at 1.1",
    ]


@pytest.mark.parametrize(
    "name", sorted(set(clipdenoise.__all__) - {"ClipdenoiseError", "ClipdenoiseWarning"})
)
def test_the_python_page_lists_each_functions_options(name):
    (row,) = re.findall(
        rf"^\| `{name}\(.*?\| (.*?) \|", (ROOT / "docs/reference.md").read_text(), re.MULTILINE
    )
    parameters = inspect.signature(getattr(clipdenoise, name)).parameters.values()
    assert re.findall(r"`(\w+)`", row) == [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "Makefile", "docs/photographers.md", "docs/scientists.md"])
def test_the_commands_on_the_samples(page):
    commands = re.findall(r"^(?:\t\S+/)?clipdenoise (.*sample_.*)", (ROOT / page).read_text(), re.MULTILINE)
    assert commands
    Path("demo").mkdir()
    for command in commands:
        result = run(*shlex.split(command, comments=True))
        assert result.status == 0, result.err


def test_links():
    for page in [ROOT / "README.md", ROOT / "training/README.md", *ROOT.glob("docs/*.md")]:
        for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), (page, target)
            if heading:
                titles = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
                assert heading in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles], page
