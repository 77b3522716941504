import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_reference_is_current():
    command = [
        sys.executable,
        "-X",
        "utf8",
        "-c",
        "import runpy; runpy.run_path('docs/parameters.py')",
    ]
    printed = subprocess.check_output(command, cwd=ROOT, encoding="utf-8")
    assert printed == (ROOT / "docs/parameters.md").read_text("utf-8"), "run `make reference`"


def test_the_tutorial_shows_the_tested_subscriber():
    assert (ROOT / "examples/subscriber.py").read_text() in (ROOT / "docs/turtlebot.md").read_text(
        "utf-8"
    )


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(
        re.search(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.DOTALL)[
            1
        ],
        names,
    )
    assert names["prediction"].outputs.shape == (5, 3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
