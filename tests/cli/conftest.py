import sys
from types import SimpleNamespace

import pytest

from tailcouple.cli import main


@pytest.fixture
def command(capfd, monkeypatch, tmp_path):
    """Runs `tailcouple` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["tailcouple", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit:
            main()
        out, err = capfd.readouterr()
        return SimpleNamespace(status=exit.value.code, out=out, err=err)

    return run
