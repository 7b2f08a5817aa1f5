"""The manual against the tree: its links, its paths, and the codes of alarms and warnings."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PACKAGES = ("strategist", "telemetry", "replay")
SOURCE = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]

# What fills each code that the source writes as an f-string.
FILTERED = ("soe", "battery", "motor")
FILLS = {
    "{}_sensor": (*FILTERED, "speed", "in_pit", "charging", "power", "distance"),
    "{}_unit": FILTERED,
    "{}_hot": ("battery", "motor"),
    "{}_limit": ("stint", "driver"),
    "{}_over": ("stint", "driver"),
}


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def code_expressions(module):
    """`Notice(code=X)`, `alarms[X]`, and X in an `(X, text)` that is yielded or kept in a dict."""
    for node in ast.walk(module):
        match node:
            case ast.keyword(arg="code", value=code) | ast.Yield(ast.Tuple([code, _])):
                yield code
            case ast.Subscript(value=ast.Name("alarms"), slice=code):
                yield code
            case ast.Dict(values=values):
                yield from (pair.elts[0] for pair in values if isinstance(pair, ast.Tuple))


def codes_in_source():
    texts = [path.read_text("utf-8") for path in SOURCE]
    for text in (text for text in texts if "Notice(" in text):
        for code in code_expressions(ast.parse(text)):
            if isinstance(code, ast.JoinedStr):
                parts = (p.value if isinstance(p, ast.Constant) else "{}" for p in code.values)
                template = "".join(parts)
                yield from map(template.format, FILLS[template])
            elif isinstance(code, ast.Constant) and isinstance(code.value, str):
                yield code.value
    # A broken rule's code is its key without the table.
    rules = (ROOT / "strategist/model/rule_state.py").read_text("utf-8")
    yield from re.findall(r'"(?:rules|drivers|swap)\.(\w+)"', rules)


def documented_codes():
    for table in re.findall(r"(?:^\|.*\n)+", prose(ROOT / "docs/alarms.md"), re.MULTILINE):
        header, _, *rows = (line.strip("|").split("|") for line in table.splitlines())
        for row in rows:
            cells = {name.strip(): cell.strip() for name, cell in zip(header, row, strict=True)}
            if cells.get("What to do"):
                yield from re.findall(r"`(\w+)`", cells.get("Code", ""))


def test_every_alarm_and_warning_is_documented_with_what_to_do_and_no_other():
    assert set(documented_codes()) == set(codes_in_source())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_every_python_file_that_the_manual_names_exists():
    files = [*SOURCE, *ROOT.glob("tests/**/*.py"), *ROOT.glob("benchmarks/**/*.py")]
    paths = [path.as_posix() for path in files]
    text = "\n".join(page.read_text("utf-8") for page in PAGES)
    named = set(re.findall(r"[` ]([\w/]+\.py)\b", text))
    assert [name for name in named if not any(p.endswith(f"/{name}") for p in paths)] == []


def test_the_readme_links_to_every_page():
    readme = prose(PAGES[0])
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in readme] == []
