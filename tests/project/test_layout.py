"""The rooms of docs/architecture.md. `lint-imports` checks their order."""

import ast
from graphlib import TopologicalSorter

from processes import ROOT

FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "funcvi").rglob("*.py")
}


def imports(path):
    """Also those inside functions, and those for types."""
    for node in ast.walk(ast.parse(path.read_text())):
        for name in node.names if isinstance(node, ast.ImportFrom) else ():
            module = f"{node.module}.{name.name}"
            yield module if module in FILES else node.module


def test_no_imports_go_round_in_a_circle():
    graph = {name: set(imports(path)) & set(FILES) - {"funcvi"} for name, path in FILES.items()}
    assert set(TopologicalSorter(graph).static_order()) == set(FILES)
