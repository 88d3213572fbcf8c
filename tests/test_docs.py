"""The docs' examples run as they are printed, and their links lead somewhere.

Each page's `sh` and `python` blocks run in a new starter folder. A line that ends in `# exits N`
must exit so.
"""

import csv
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from fixtures import copy_starter

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
ANY_BLOCK = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", ANY_BLOCK.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text_of(PAGES[0])] == []


def test_every_public_sample_file_has_its_source_listed(samples, data):
    with (data / "public_samples.tsv").open(encoding="utf-8") as table:
        patterns = [row["file"] for row in csv.DictReader(table, delimiter="\t")]
    listed = {path for pattern in patterns for path in samples.glob(pattern)}
    assert listed == set(samples.glob("*/*"))


def commands_of(page, bash):
    for language, block in BLOCK.findall(text_of(page)):
        if language == "python":
            yield [sys.executable, "-c", block], 0
            continue
        for line in filter(str.strip, block.replace("\\\n", " ").splitlines()):
            exits = re.search(r"# exits (\d+)$", line)
            yield [bash, "-o", "pipefail", "-c", line], int(exits[1]) if exits else 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=lambda page: page.name
)
def test_examples_run_in_a_new_lab(page, tmp_path, tool):
    copy_starter(tmp_path)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for command, exit_code in commands_of(page, tool("bash")):
        done = subprocess.run(
            command,
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            timeout=600,
            check=False,
        )
        assert done.returncode == exit_code, f"{command[-1]}\n{done.stderr}"
        assert "Traceback" not in done.stderr, command[-1]
