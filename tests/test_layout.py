"""Rules of the source tree that no linter checks."""

import ast
import collections
from pathlib import Path

from tendon_control.core.registry import BACKENDS

SOURCE = Path(__file__).parents[1] / "src/tendon_control"
TREES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in SOURCE.rglob("*.py")}


def nodes(kind):
    return [(p, node) for p, tree in TREES.items() for node in ast.walk(tree) if type(node) is kind]


def test_no_two_classes_share_a_name():
    counts = collections.Counter(node.name for _, node in nodes(ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_code_compares_the_name_of_a_back_end():
    names = set(BACKENDS.names())
    found = [
        f"{path}:{comparison.lineno}"
        for path, comparison in nodes(ast.Compare)
        for part in ast.walk(comparison)
        if isinstance(part, ast.Constant) and part.value in names
    ]
    assert found == []
