import shlex

import pytest

import bayesits as bi
from bayesits.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("steps", "seatbelts", "hospital"):
        bi.example(name).to_csv(f"{name}.csv", index=False)

    def command(line, status=0):
        with pytest.raises(SystemExit) as stopped:
            main(shlex.split(line))
        captured = capsys.readouterr()
        assert (stopped.value.code or 0) == status, captured.err
        return " ".join((captured.err if status else captured.out).split())

    return command
