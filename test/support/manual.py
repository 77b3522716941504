"""The manual's pages, and the code in them."""

import re

from support.processes import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def blocks(page, language):
    """The fenced blocks of a page, which is given from docs/ on."""
    text = (DOCS / page).read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def run_sample(page, index=0):
    """Run a page's Python block, and return the names that it has set."""
    names = {}
    exec(blocks(page, "python")[index], names)
    return names


def like_a_clone(folder):
    """Make a folder in which the guides' relative paths work, and return it."""
    for name in ("config", "examples"):
        (folder / name).symlink_to(ROOT / name)
    return folder
