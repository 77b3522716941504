import ast
import re
import subprocess
import sys

import pytest
from support.manual import DOCS, PAGES, ROOT, blocks, run_sample

from great_ros import __version__
from great_ros.core.model.findings import MOVES_FIRST
from great_ros.core.model.response import MOVES_TOGETHER
from great_ros.core.results import State

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
TROUBLESHOOTING = (DOCS / "troubleshooting.md").read_text("utf-8")
# The words in quotes in the first column of its tables.
QUOTED = [
    phrase
    for line in TROUBLESHOOTING.splitlines()
    if line.startswith('| "')
    for phrase in re.findall(r'"(.+?)"', line.split("|")[1])
]


def prose(page):
    return re.sub(r"```.*?```|`.*?`", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def texts(tree):
    """Each string in the code, with the fixed parts of an f-string joined."""
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.JoinedStr):
            yield "…".join(texts_of_parts(node))
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value
        elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
            yield from texts(node)


def texts_of_parts(formatted):
    return (part.value for part in formatted.values if isinstance(part, ast.Constant))


def parsed(file):
    return ast.parse((ROOT / "great_ros" / file).read_text("utf-8"))


def test_the_reference_is_current():
    script = "import runpy; runpy.run_path('docs/parameters.py')"
    command = [sys.executable, "-X", "utf8", "-c", script]
    printed = subprocess.check_output(command, cwd=ROOT, encoding="utf-8")
    assert printed == (DOCS / "parameters.md").read_text("utf-8"), "run `make reference`"


def test_the_version_is_the_same_everywhere():
    for file, form in (
        ("setup.py", 'version="{}"'),
        ("package.xml", "<version>{}</version>"),
        ("docs/upgrading.md", "# Upgrading to {}"),
    ):
        assert form.format(__version__) in (ROOT / file).read_text("utf-8")


def test_each_python_sample_has_a_test():
    """For a new one, write a test as those that call `run_sample`, and count it here."""
    counts = {page.name: len(found) for page in PAGES if (found := blocks(page, "python"))}
    assert counts == {"own-node.md": 2, "model.md": 1, "python.md": 1}


def test_the_guide_shows_the_tested_subscriber():
    assert (
        blocks("guides/own-node.md", "python")[0] in (ROOT / "examples/subscriber.py").read_text()
    )


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_sample("python.md")["prediction"].outputs.shape == (5, 3)


@every_page
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_leads_to_every_page():
    linked = re.findall(r"\]\((docs/[^)#]+)", PAGES[0].read_text("utf-8"))
    assert set(PAGES[1:]) <= {ROOT / file for file in linked}


@every_page
def test_hold_is_only_a_name(page):
    """The word has too many meanings. The glossary gives it one, for the keys that have it."""
    # "forecast or hold" lists a parameter's values.
    found = re.findall(r"(?<!or )\bh[oe]ld(?:s|ing)?\b", prose(page), re.IGNORECASE)
    assert found == (["Hold"] if page.name == "glossary.md" else [])


def test_troubleshooting_has_every_state():
    assert [state for state in State if f"\n| `{state}` |" not in TROUBLESHOOTING] == []


def test_troubleshooting_quotes_only_what_the_code_says():
    source = "\n".join(
        text for file in (ROOT / "great_ros").rglob("*.py") for text in texts(parsed(file))
    )
    assert len(QUOTED) > 50
    assert [phrase for phrase in QUOTED if phrase not in source] == []


def test_troubleshooting_has_every_reason_for_unknown_figures():
    reasons = [MOVES_TOGETHER, MOVES_FIRST]
    for file, name in (("findings.py", "_doubt"), ("experiment.py", "obstacle")):
        functions = {getattr(node, "name", ""): node for node in parsed(f"core/model/{file}").body}
        reasons += filter(None, texts(functions[name]))
    assert len(reasons) > 6
    assert [text for text in reasons if not any(phrase in text for phrase in QUOTED)] == []
