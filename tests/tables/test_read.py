import numpy as np
import pandas as pd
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
        (b"a,a\n1,2\n", "2 columns named 'a'"),
        (b"a,b\n1,2\n2,3,5\n", "row 3 .* has 3 values"),
        (b'a,b\n1,"2\n', "not valid CSV"),
        (b"%PDF-1.4 and so on", "a web page or a document"),
        (b"\x1f\x8b\x08\x00\x00\x00 packed", "not text"),
        (b"a;b\n1;1,234\n2;2,345\n", r"'1,234' \(row 2\), which is ambiguous.*decimal=.*--decimal"),
        (b"a;b\n1;1.234\n2;2.345\n", "ambiguous.*decimal="),
        (b"a;b\n01/02/2020;1\n01/03/2020;2\n01/04/2020;3\n", "ambiguous.*dayfirst=True"),
        (b"y\n1,5\n2,5\n", "one number or two"),
        (b"day y z\n1 2 3\n2 5\n3 4 5\n", "row 3 has 2 values"),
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


def test_without_times_an_empty_row_is_passed_over_and_one_of_na_is_a_gap(written):
    rows = [f"{(7 * i) % 11},{'AB'[i > 5]}" for i in range(12)]
    path = written("\n".join(["y,phase", *rows[:3], ",", *rows[3:], "", ""]).encode())
    with pytest.warns(bi.BayesitsWarning, match=r"empty rows of the file \(5\).*write NA"):
        assert "12 of 12 rows used" in repr(bi.NOf1(path, outcome="y", phase="phase"))
    path = written("\n".join(["y,phase", *rows[:3], "NA,-", *rows[3:]]).encode())
    assert "12 of 13 rows used, 1 empty outcome" in repr(bi.NOf1(path, outcome="y", phase="phase"))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1.234,5|2,25|-3", [1234.5, 2.25, -3]),
        ("1,234.5|12,34,567|.5", [1234.5, 1234567, 0.5]),
        ("1 234,5|1\u202f000|\u22122,5e2", [1234.5, 1000, -250]),
        ("1'234.5|+7|1E-2", [1234.5, 7, 0.01]),
        ("987|1,012|1,234", [987, 1012, 1234]),
        ("987|1.012|1.234", [987, 1012, 1234]),
        ("1,234|0,125|7", [1.234, 0.125, 7]),
        ("12%|7,5 %|-", [12, 7.5, np.nan]),
        ("$1,200.50|-$3|($4.00)", [1200.5, -3, -4]),
        ("3,50 €|.|N/A", [3.5, np.nan, np.nan]),
    ],
)
def test_numbers_as_they_are_written(written, cells, expected):
    rows = [f"{i};{cell}" for i, cell in enumerate(cells.split("|"))]
    table = bi.read_table(written("\n".join(["t;y", *rows]).encode()))
    np.testing.assert_array_equal(table.y, expected)


def test_a_doubt_is_settled_by_another_column_or_by_an_option(written):
    assert bi.read_table(written(b"a;b\n0,5;1,234\n2;2,345\n")).b[0] == 1.234
    assert bi.read_table(written(b"a;b\n0.5;1,234\n2;2,345\n")).b[0] == 1234
    path = written(b"a;b\n01/02/2020;1,234\n01/03/2020;-999\n")
    table = bi.read_table(path, decimal=".", dayfirst=True, missing=[-999])
    assert (table.a[0].month, table.b[0], table.b.isna()[1]) == (2, 1234, True)
    assert bi.read_table(path, decimal=",", dayfirst=False).a[0].month == 1


def test_a_plain_file_keeps_a_doubtful_column_as_text_which_a_study_refuses(written):
    rows = [f"01/{i:02}/2020,{(7 * i) % 11}" for i in range(1, 13)]
    path = written("\n".join(["when,y", *rows]).encode())
    with pytest.warns(bi.BayesitsWarning, match="ambiguous.*stays text"):
        table = bi.read_table(path)
    for data in (path, table):
        with pytest.raises(bi.DataError, match="ambiguous"):
            bi.ITS(data, outcome="y", time="when", intervention="2020-07")
    settled = bi.read_table(table, dayfirst=True)
    assert "step 1 month" in repr(bi.ITS(settled, outcome="y", time="when", intervention="2020-07"))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("1.5|2,5|3.5", r"mixes decimal points and commas.*'2,5' \(row 1\)"),
        ("$1|€2|$3", "mixes units"),
        ("12%|0.15|9%", "mixes units"),
        ("1|<5|3", r"'<5', which is not a number \(row 1\)"),
    ],
)
def test_text_that_cannot_be_one_measure_is_refused(cells, message):
    data = pd.DataFrame({"y": cells.split("|") + ["4"] * 9, "phase": list("AB" * 6)})
    with pytest.raises(bi.DataError, match=message):
        bi.NOf1(data, outcome="y", phase="phase")


def test_what_is_above_and_below_the_table(written):
    text = (
        "Trial 7, site B\nExported:,2024-01-05\n\nday,y\n1,2\nday,y\n2,3\n3,5\n\nSource: us, 2024\n"
    )
    table = bi.read_table(written(text.encode()))
    assert table.to_dict("list") == {"day": [1, 2, 3], "y": [2, 3, 5]}
    with pytest.warns(bi.BayesitsWarning, match="row 5 .*Total, 10.*left out"):
        assert len(bi.read_table(written(b"day,y\n1,2\n2,3\n3,5\nTotal,10\n"))) == 3


def test_a_header_of_years_is_one_and_a_first_row_of_data_is_not(written):
    for header in ("state,2019,2021", "state,Jan-20,Feb-20"):
        with pytest.warns(bi.BayesitsWarning, match="row 1 .* is taken as the header"):
            wide = bi.read_table(written(f"{header}\nOhio,5,7\nIowa,6,9\n".encode()))
        assert ",".join(wide.columns) == header
    assert bi.read_table(written(b"Utah,9,8\nOhio,5,7\nIowa,6,9\n")).shape == (3, 3)
    assert bi.read_table(written(b"a,b\nc,d\n5,7\n6,9\n"), skip=1).columns[0] == "c"
    assert bi.read_table(written(b"0,1\n5,7\n6,9\n"), header=True).shape == (2, 2)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Größe", "mac_roman"),
        ("Größe", "cp850"),
        ("Ciśnienie łączne", "cp1250"),
        ("Температура тела", "cp1251"),
        ("体温の変化", "cp932"),
    ],
)
def test_another_code_page_is_found_and_named(written, name, encoding):
    path = written(f"t,{name}\n1,2\n2,3\n".encode(encoding))
    with pytest.warns(bi.BayesitsWarning, match="encoding="):
        assert bi.read_table(path).columns[1] == name
    assert bi.read_table(path, encoding=encoding).columns[1] == name


def test_limits(written, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**28 + 1)
    with pytest.raises(bi.DataError, match="limit of 256 MB"):
        bi.read_table(tmp_path / "huge.csv")
    for content in (b"a,b\n1,2\n" + b"," * 10**7, b"a,b\n" + b"1,2\n" * 999 + b"1" + b"," * 20_000):
        with pytest.raises(bi.DataError, match="limit of 10,000,000 cells"):
            bi.read_table(written(content))


@pytest.mark.parametrize(
    "text",
    [
        "id,score|#1,3|#2,6|#3,9",
        "comment,day,y|,1,3|,2,6|side effect: nausea,3,9",
        "year,y|2019,3|2020,6|*2021,9",
        "id,crp|P01,<5|P02,7|P03,8|P04,9",
        "name,score|Ann,absent|Bob,4|Cy,5|Di,7",
        "name,score|Bob Ray,4|Cy Young,5|Di Lo,6|Ann Lee,",
        "name,score|Bob Ray,4|Cy Young,5|Di Lo,6|Mary Ann Lee,absent",
        "day,pain,meds|1,3,a;b|2,4,a;b|3,5,a;c|4,2",
        "Na|140|138|141",
        "sign,y|-,1|+,2|++,-|-,4",
        "id,item,y|MAR01,(1),1|JAN02,(2),2|SEP40,(3),5",
        "day sbp dbp|1 151 101|2 152 102|3 150 100",
        "day y|9 1.5|10 3.5|11 2.5|12 2.5",
        "year y|1991 2|1992 3|1993 7",
    ],
)
def test_odd_rows_are_rows_as_they_are_to_pandas(written, text):
    path = written(text.replace("|", "\n").encode())
    theirs = pd.read_csv(path, sep="," if "," in text else " ", na_values={"y": "-"})
    assert bi.read_table(path).astype(str).to_dict() == theirs.astype(str).to_dict()


def test_what_r_writes_and_a_row_of_units(written):
    assert bi.read_table(written(b'"day" "pain"\n"1" 1 4.9\n"2" 2 5.5\n')).pain.tolist() == [
        4.9,
        5.5,
    ]
    assert bi.read_table(written(b"day,arm,y\n,,kg\n1,A,4\n2,A,5\n3,B,7\n")).y.tolist() == [4, 5, 7]


def test_a_missing_code_with_a_unit_and_text_among_true_numbers(written):
    assert bi.read_table(written(b"t,y\n1,$4\n2,-$999\n"), missing=[-999]).y.isna().tolist() == [
        False,
        True,
    ]
    mixed = pd.DataFrame({"y": [1.5, 2.25, "1,750"], "z": ["0.5", "1", "2"], "o": [[1]] * 3})
    assert bi.read_table(mixed).y[2] == 1.75
    with pytest.raises(bi.DataError, match="mixes units"):
        bi.NOf1(pd.DataFrame({"y": [0.1, 0.2, "50%"] * 4, "p": [0, 1] * 6}), outcome="y", phase="p")
