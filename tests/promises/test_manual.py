"""The manual's examples run, its keys and flags exist, and its links lead somewhere."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest
import typer

from firmrisk.cli import app
from firmrisk.data.study.documents import flatten
from firmrisk.data.study.keys import study_keys

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pytest.mark.xdist_group("market")
@pages_with("python")
def test_python_examples_run_and_print(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {"__name__": "__main__"})
    assert capsys.readouterr().out.strip()


@pages_with("sh")
def test_commands_parse(page):
    commands = typer.main.get_command(app).commands
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("firmrisk "):
            _, name, *arguments = shlex.split(line, comments=True)
            assert commands[name].make_context(name, arguments).params


@pages_with("toml")
def test_study_examples_use_real_keys(page):
    patterns = [".".join(key.path).replace("NAME", "[^.]+") for key in study_keys() if len(key.path) > 1]
    patterns.append("priors")
    known = re.compile(rf"(scenarios\.[^.]+\.)?({'|'.join(patterns)})(\..+)?|format")

    def keys(document, prefix=""):
        for path, value in flatten(document).items():
            name = prefix + ".".join(path)
            tables = isinstance(value, list) and all(isinstance(item, dict) and "dist" not in item for item in value)
            yield from (key for item in value for key in keys(item, f"{name}.N.")) if tables else [name]

    last_names = {key.path[-1] for key in study_keys()}
    found = [key for block in blocks(page, "toml") for key in keys(tomllib.loads(block))]
    assert [key for key in found if not known.fullmatch(key) and key not in last_names] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], anchor


def test_the_key_reference_is_that_of_the_schema():
    written = runpy.run_path(str(ROOT / "docs/study_keys.py"))["reference"]()
    assert (ROOT / "docs/study.md").read_text("utf-8") == written, "run python docs/study_keys.py"
    assert "| None |" not in written
