import ast

from tests.support import ROOT

LAYERS = """
errors machine kernels lowrank geometry flux stepping formats integrators problems pde solver files
spec results paper reference executors experiment cli
"""


def test_imports_point_one_way():
    layers = LAYERS.split()
    for path in ROOT.glob("dlra_cli/**/*.py"):
        own = path.relative_to(ROOT).with_suffix("").parts[1]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            module = getattr(node, "module", None) or ""
            if module.startswith("dlra_cli.") and not own.startswith("__"):
                assert layers.index(module.split(".")[1]) <= layers.index(own), (path, module)
