import ast
from pathlib import Path

import bayesits as bi
from bayesits.kernels import bootstrap, jit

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
    ["errors"],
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


def test_a_kernels_cache_is_stamped_with_the_source_of_all_that_it_calls(monkeypatch):
    index, read = bootstrap.resample._cache._cache_file, Path.read_text
    assert index._source_stamp == jit.fingerprint(bootstrap.__file__)
    assert "_source_stamp" in type(index)._load_index.__code__.co_names  # Numba still reads it
    for name, called in {"special": True, "reml": True, "jit": True, "mrt": False}.items():
        jit.fingerprint.cache_clear()
        with monkeypatch.context() as patch:
            patch.setattr(
                Path, "read_text", lambda p, name=name, **o: read(p, **o) + "#" * (p.stem == name)
            )
            assert (jit.fingerprint(bootstrap.__file__) != index._source_stamp) == called, name
    jit.fingerprint.cache_clear()
