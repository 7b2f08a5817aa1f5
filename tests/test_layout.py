"""What keeps the source easy to find one's way in, beside the import contracts."""

import ast
import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCE = {
    path: ast.parse(path.read_text(encoding="utf-8"))
    for package in ("strategist", "telemetry", "replay")
    for path in (ROOT / package).rglob("*.py")
}


def test_no_two_classes_share_a_name():
    nodes = (node for tree in SOURCE.values() for node in ast.walk(tree))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []


def test_each_package_says_where_to_start_reading():
    for path, tree in SOURCE.items():
        if path.name == "__init__.py":
            start = re.search(r"Start\s+(?:at|with)\s+`([\w./]+)`", ast.get_docstring(tree) or "")
            assert start, path
            assert (path.parent / start[1]).exists(), path


def test_each_folder_of_tests_mirrors_a_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    assert {folder for folder in folders if not (ROOT / folder).is_dir()} == {Path("release")}
