import numpy as np
import pytest

import bayesits as bi


@pytest.fixture
def written(tmp_path):
    def write(content):
        (tmp_path / "data.csv").write_bytes(content)
        return tmp_path / "data.csv"

    return write


def test_plain_csv_in_its_usual_variations(written):
    table = bi.read_table(written(b'\xef\xbb\xbfday, y ,drug\r\n1,NA,None\r\n\r\n2,"3.5", x,\r\n'))
    assert table.columns.tolist() == ["day", "y", "drug"]
    assert table.drug.tolist() == ["None", "x"]
    np.testing.assert_array_equal(table[["day", "y"]], [[1, np.nan], [2, 3.5]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows"),
        (b"a,b\n", "no rows"),
        (b"a;b\n1;2\n", "not separated by commas"),
        (b"a,a\n1,2\n", "2 columns named 'a'"),
        (b"a,b\n1,2\n2,3,5\n", "row 3 .* has 3 values"),
        (b'a,b\n1,"2\n', "not valid CSV"),
        ("a,b\n1,2\n".encode("utf-16"), "not UTF-8"),
    ],
)
def test_a_file_that_would_need_guessing_is_refused(written, content, message):
    with pytest.raises(bi.DataError, match=message):
        bi.read_table(written(content))


def test_a_missing_file_and_a_missing_example(tmp_path):
    with pytest.raises(bi.DataError, match="cannot open"):
        bi.read_table(tmp_path / "none.csv")
    with pytest.raises(bi.DataError, match="Did you mean 'beaver'"):
        bi.example("beavers")


def test_a_study_names_rows_as_a_spreadsheet_does(written):
    path = written(b"y,phase\n1,A\n\n2,A\noops,B\n")
    with pytest.raises(bi.DataError, match=r"\(row 5\)"):
        bi.NOf1(path, outcome="y", phase="phase")


def test_without_times_an_empty_line_is_a_gap(written):
    rows = [f"{(7 * i) % 11},{'AB'[i > 5]}" for i in range(12)]
    path = written("\n".join(["y,phase", *rows[:3], ",", *rows[3:], "", ""]).encode())
    assert "12 of 13 rows used, 1 empty outcome" in repr(bi.NOf1(path, outcome="y", phase="phase"))
