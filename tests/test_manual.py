"""Runs the code blocks of the manual, and checks its links."""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest

import sdesmith
from sdesmith.cli.signals import read_signal
from support import MODELS, ROOT, duffing, shell

PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("error::sdesmith.AccuracyWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_the_code_blocks_run(page, tmp_path, monkeypatch):
    shutil.copytree(MODELS, tmp_path / "examples" / "models")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace, printed = {}, ""
    for language, title, code in BLOCK.findall(page.read_text()):
        if title or language in ("toml", "csv"):
            Path(title or "block").write_text(code)
        if language == "python":
            exec(code, namespace)  # noqa: S102
        elif language == "sh" and "python3 -m venv" not in code:  # installing is tested below, and by CI
            printed += shell("bash", "-ec", f"exec 2>&1\n{code}")
            assert "is too long for" not in printed and "misses many" not in printed
        elif language == "toml":
            assert sdesmith.load(title or "block").can_stop or page.name == "arrays.md"
        elif language == "csv":
            assert read_signal("block", "u").times.size == 2
        elif language == "cython" and not title:
            assert all(line in duffing().source for line in code.splitlines() if line != "...")
    if "expected" in namespace:  # each route of embedding prints the same path
        numbers = map(float, re.findall(r"\d\.\d{6,}", printed))
        assert sum(abs(number - namespace["expected"][0]) < 1e-6 for number in numbers) == 4


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text()
    names = [*sdesmith.__all__, *sdesmith.integrals.__all__]
    assert [name for name in names if not re.search(rf"\b{name}\b", text)] == []


def test_it_works_from_a_wheel_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in ("generator", "templates"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("*.egg-info", "__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    (source / "build").mkdir()
    shell(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, source)
    code = f"""
import sdesmith, sdesmith.templates
assert sdesmith.__file__.startswith({str(site)!r}) and sdesmith.templates.__file__.startswith({str(site)!r})
stepper = sdesmith.compile(sdesmith.SDE("wheel", 2, 0, x0=1), 0.5)
print(stepper.solve([0, 1]).final[0, 0], len(stepper.export("out", name="m", kind="package")) > 20)
"""
    assert shell(sys.executable, "-c", code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}) == "3.0 True\n"
