"""What the manual points at exists."""

import re

import pytest

from tests.support.artifacts import CHECKOUT

PAGES = [*CHECKOUT.glob("*.md"), *CHECKOUT.glob("docs/*.md")]


def text_of(pattern):
    return "".join(path.read_text() for path in CHECKOUT.glob(pattern))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_the_names_of_tests_are_real(page):
    links = re.findall(r"\]\((?!\w+:)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
    tests = set(re.findall(r"def (test_\w+)", text_of("tests/*/*.py")))
    assert set(re.findall(r"`(test_\w+)`", page.read_text())) <= tests


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_sections_are_real(page):
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#([^)]+)\)", page.read_text()):
        headings = re.findall(r"^#+ (.+)", (page.parent / (name or page.name)).read_text(), re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    assert [page for page in CHECKOUT.glob("docs/*.md") if f"(docs/{page.name})" not in text_of("README.md")] == []


def test_troubleshooting_quotes_real_messages():
    quoted = re.findall(r"^\| `([^`]+)` \|", text_of("docs/troubleshooting.md"), re.MULTILINE)
    source = text_of("plugins/**/*.py")
    assert quoted
    assert [message for message in quoted if message not in source] == []
