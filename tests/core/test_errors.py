import pytest

import mcmckde as mk
from mcmckde.cli.main import main


@pytest.fixture
def file(tmp_path):
    (tmp_path / "draws.csv").write_text("a,b\n1.5,x\n2.5,y\n")
    return str(tmp_path / "draws.csv")


def test_a_readers_warning_is_given_although_an_error_follows(file, capsys):
    with (
        pytest.warns(mk.DrawsWarning, match="b: does not hold real numbers"),
        pytest.raises(mk.InputError, match="no variable 'b'"),
    ):
        mk.kde(file, "b")
    assert main(["summary", file, "-v", "b"]) == 2
    lines = capsys.readouterr().err.splitlines()
    assert [line.partition(":")[0] for line in lines] == ["warning", "error"]


@pytest.mark.filterwarnings("error")
def test_where_warnings_are_errors_it_does_not_replace_the_error(file):
    with pytest.raises(mk.InputError, match="no variable 'b'") as raised:
        mk.kde(file, "b")
    assert "does not hold real numbers" in raised.value.__notes__[0]
