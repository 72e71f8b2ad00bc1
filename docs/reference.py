"""Write docs/api.md from the docstrings: make docs."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import bayesits as bi

PAGE = Path(__file__).with_name("api.md")
GROUPS = {
    "Studies": "NOf1 Outcomes ITS Counterfactual ChangePoint TransferFunction MRT "
    "TTest Regression GEE",
    "Many series, one by one": "fit_each",
    "Effects of a transfer function": "Step Pulse Ramp Input effect_shapes psi_weights",
    "Fits": "Fit SeriesFit OutcomeFits CounterfactualFit ChangePointFit TransferFit MRTFit",
    "Any result": "compare table plot report export save load",
    "Planning": "power sample_size detectable_effect plan_from_history upstrap simulate "
    "truth_curves Method",
    "A trial as it runs": "schedule interim",
    "Designs": "PhaseDesign ITSDesign CounterfactualDesign ChangePointDesign "
    "TransferDesign MRTDesign",
    "Designs of your own": "Design Parameter Analysis Verdicts",
    "Data": "read_table example DataError BayesitsWarning",
}


def signature(thing: Any) -> str:
    """Without annotations, `self` or private arguments; empty for what is not called."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception | bi.Fit)):
        return ""
    found = inspect.signature(thing)
    own = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(found.replace(parameters=own, return_annotation=found.empty))


def members(owner: Any) -> dict[str, Any]:
    """A class's public methods and properties, of those that this package defines."""
    kinds = (property, cached_property, classmethod)
    return {
        name: getattr(owner, name) if isinstance(member, classmethod) else member
        for base in reversed(getattr(owner, "__mro__", []))
        if base.__module__.startswith("bayesits")
        for name, member in vars(base).items()
        if name[0] != "_" and (inspect.isfunction(member) or isinstance(member, kinds))
    }


def markdown(thing: Any) -> str:
    """A numpydoc docstring."""
    lead, *parts = re.split(r"\n(\w+)\n-{3,}\n", inspect.getdoc(thing) or "")
    blocks = [lead.strip()]
    for heading, body in zip(parts[::2], parts[1::2], strict=True):
        body = body.strip()
        if heading == "Examples":
            blocks.append(f"```text\n{body}\n```")
        elif heading == "Notes":
            blocks.append(body)
        else:
            entries = (re.split(r"\n", entry, maxsplit=1) for entry in re.split(r"\n(?=\S)", body))
            items = [
                f"- `{head}`" + "".join(f": {' '.join(t.split())}" for t in text)
                for head, *text in entries
            ]
            blocks.append("\n".join([f"{heading}:\n", *items]))
    return "\n\n".join(blocks).replace("```", "\0").replace("``", "`").replace("\0", "```")


def _blocks() -> Iterator[str]:
    yield "# API reference"
    yield "Made from the docstrings by `make docs`. In the examples, `folder` is an empty folder."
    shown: dict[Any, str] = {}
    for heading, names in GROUPS.items():
        yield f"## {heading}"
        for name in names.split():
            thing, again = getattr(bi, name), []
            yield f"### {name}"
            if signature(thing):
                call = textwrap.fill(f"bi.{name}{signature(thing)}", 96, subsequent_indent="    ")
                yield f"```text\n{call}\n```"
            yield markdown(thing)
            for own, member in members(thing).items():
                if member in shown:
                    again.append(f"`{shown[member]}`")
                else:
                    shown[member] = f"{name}.{own}"
                    yield f"#### `{name}.{own}{signature(member)}`\n\n{markdown(member)}"
            if again:
                yield f"It also has the like of {', '.join(again)}."


def page() -> str:
    """The whole text."""
    return "\n\n".join(_blocks()) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
