import ast
from pathlib import Path

import bayesits as bi

ROOT = Path(__file__).parent.parent
LAYERS = [
    ["cli"],
    ["reports"],
    ["plots"],
    ["planning", "series", "changepoint", "transfer", "regression", "mrt"],
    ["common"],
    ["protocol"],
    ["results"],
    ["sampling"],
    ["tables"],
    ["kernels"],
    ["errors", "interrupts"],
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def test_imports_run_down_the_layers():
    for path in (ROOT / "bayesits").rglob("*.py"):
        own = path.relative_to(ROOT / "bayesits").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())) if own in RANK else ():
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bayesits."):
                other = node.module.split(".")[1]
                assert other == own or RANK[other] > RANK[own], f"{path.name} imports {other}"


def test_every_public_name_loads_and_is_documented():
    assert sorted(bi.__all__) == sorted(name for names in bi._MODULES.values() for name in names)
    assert all(getattr(bi, name).__doc__ for name in bi.__all__)
