import ast
import inspect
import re
import runpy
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import bayesits as bi

ROOT = Path(__file__).parent.parent
REFERENCE = runpy.run_path(ROOT / "docs" / "reference.py")
FAMILIES = ["series", "changepoint", "counterfactual", "transfer", "regression", "mrt"]
LAYERS = [
    ["cli"],
    ["reports"],
    ["plots", "comparison", "history", "many", "trial"],
    ["planning", *FAMILIES],
    ["engines"],
    ["model"],
    ["common"],
    ["protocol"],
    ["results"],
    ["sampling"],
    ["tables"],
    ["kernels"],
    ["progress"],
    ["errors", "interrupts"],
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


@pytest.fixture(scope="module")
def imports():
    """Each module's imports of others, those in functions and under TYPE_CHECKING included."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "bayesits").rglob("*.py")
    }
    found = {}
    for module, path in paths.items():
        nodes = [n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)]
        wanted = [(node.module, f"{node.module}.{n.name}") for node in nodes for n in node.names]
        found[module] = {inner if inner in paths else outer for outer, inner in wanted} & set(paths)
    top = ("bayesits", "bayesits.__main__")
    return {module: others - {*top} for module, others in found.items() if module not in top}


def test_imports_run_down_the_layers(imports):
    for module, others in imports.items():
        own = module.split(".")[1]
        for other in (name.split(".")[1] for name in others):
            assert other == own or RANK[other] > RANK[own], f"{module} imports {other}"


def test_no_imports_run_in_a_circle_but_between_a_study_and_its_fit(imports):
    studies = {f"bayesits.{f}.fit": f"bayesits.{f}.study" for f in ["results", *FAMILIES]}
    studies["bayesits.series.fit"] = "bayesits.series.base"
    graph = {module: others - {studies.get(module)} for module, others in imports.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)  # or a CycleError
    for fit, study in studies.items():  # and nothing lies on a longer way between those two
        reached, todo = set(), imports.get(study, set()) - {fit}
        while todo:
            reached |= todo
            todo = set().union(*(graph[module] for module in todo)) - reached
        assert fit not in reached, study


def test_every_public_name_loads_and_is_documented():
    assert sorted(bi.__all__) == sorted(name for names in bi._MODULES.values() for name in names)
    assert all(getattr(bi, name).__doc__ for name in bi.__all__)


def public_callables():
    for name in bi.__all__:
        thing = getattr(bi, name)
        for own, member in {"": thing, **REFERENCE["members"](thing)}.items():
            if REFERENCE["signature"](member):
                yield f"{name}.{own}".rstrip("."), member


def section(thing, heading):
    parts = re.split(r"\n(\w+)\n-{3,}\n", inspect.getdoc(thing))
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(heading, "")


def test_every_public_callable_explains_its_parameters_and_what_it_returns():
    faults = []
    for name, thing in public_callables():
        signature = inspect.signature(thing)
        entries = re.findall(r"^(\S[^:\n]*?)(?: :.*)?\n +\S", section(thing, "Parameters"), re.M)
        explained = {own.lstrip("*") for entry in entries for own in entry.split(", ")}
        if differ := explained ^ (set(signature.parameters) - {"self"}):
            faults.append(f"{name}: {sorted(differ)}")
        returns = not inspect.isclass(thing) and signature.return_annotation is not None
        if returns and not section(thing, "Returns"):
            faults.append(f"{name}: Returns")
    assert not faults, "\n".join(faults)


def test_help_gives_every_method_with_each_option_and_its_default(steps_study, seatbelts_study):
    nile = {"data": bi.example("nile"), "outcome": "flow", "time": "year"}
    columns = {"unit": "person", "time": "day", "available": "available", "probability": 0.5}
    studies = [
        steps_study,
        seatbelts_study,
        bi.ChangePoint(**nile),
        bi.TransferFunction(**nile, effects={"dam": bi.Step(1899)}, order=(1, 0, 0)),
        bi.MRT(bi.example("prompts"), outcome="walked", treatment="prompt", **columns),
    ]
    for study in studies:
        intro, *bullets = section(type(study), "Notes").split('\n- ``"')
        said = {bullet.partition('"')[0]: " ".join(bullet.split()) for bullet in bullets}
        assert set(said) - set(study._methods) <= {"laplace"}  # a series' needs counts or units
        for method, words in ((name, said[name]) for name in study._methods):
            for option, default in study._options(method).items():
                entry = f"``{option}={default!r}``".replace("'", '"')
                assert entry in (intro if option == "priors" else words), (method, option)
                assert re.search(rf"{re.escape(entry)}: \S+ \S", study.__doc__), option
