"""Tables that a script keeps up to date inside a page of prose."""

import re
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parent.parent / "docs"


def markdown(table: pd.DataFrame) -> str:
    rows = [list(map(str, table.columns)), ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def fill(page: str, name: str, content: pd.DataFrame | str) -> None:
    """Print the content, and put it between the page's `<!-- name -->` and `<!-- end -->`."""
    body, path = content if isinstance(content, str) else markdown(content), DOCS / page
    print(f"\n{name}\n{body}", flush=True)
    pattern = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    text, found = pattern.subn(lambda m: f"{m[1]}\n{body}\n\n{m[2]}", path.read_text("utf-8"))
    if found != 1:
        raise LookupError(f"{page} needs one place for {name!r}")
    path.write_text(text, "utf-8")
