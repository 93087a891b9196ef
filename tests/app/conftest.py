import pytest
from typer.testing import CliRunner

import hedgerow as hr
from hedgerow.app._cli import app

MEMBERS = "ID,Age,Balance,Sex\n007,30.5,20000,F\n008,45,150000,M\n009,60,400000,F\n"
CURVE = "Date,1 Yr,5 Yr,10 Yr,30 Yr\n2025-12-30,2.1,3.0,3.4,4.1\n2025-12-31,2.0,3.0,3.5,4.0\n"


@pytest.fixture
def hedgerow(tmp_path, monkeypatch):
    """Run a command in a folder with made-up members and yields. It must exit with `status`."""
    (tmp_path / "members.csv").write_text(MEMBERS)
    (tmp_path / "curve.csv").write_text(CURVE)
    monkeypatch.chdir(tmp_path)

    def run(line, *more, status=0):
        result = CliRunner().invoke(app, [*line.split(), *map(str, more)], catch_exceptions=False)
        assert result.exit_code == status, result.output
        assert not (result.stdout if status else result.stderr)
        return result.stderr if status else result.stdout

    yield run
    hr.set_threads(None)


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the charts takes most of a small plan's time."""
    monkeypatch.setattr("hedgerow.app._run.report", lambda results: "")
