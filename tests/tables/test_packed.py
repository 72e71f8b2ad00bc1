import datetime as dt
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from odf import table
from odf.opendocument import OpenDocumentSpreadsheet
from odf.text import P

import bayesits as bi

DATA = pd.DataFrame(
    {
        "day": pd.date_range("2024-01-01", periods=14),
        "pain": [*np.round(np.random.default_rng(1).normal(5, 1, 13), 3), np.nan],
        "phase": ["placebo"] * 7 + ["drug"] * 7,
    }
)


def same_fit(data):
    fits = [bi.NOf1(d, outcome="pain", time="day", phase="phase").fit("wald") for d in (data, DATA)]
    pd.testing.assert_frame_equal(*map(bi.table, fits))
    return True


def to_xls(path):
    book, date = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    sheet = book.add_sheet("data")
    for row, cells in enumerate([list(DATA), *DATA.fillna({"pain": 0}).to_numpy()], 2):
        for column, cell in enumerate(cells):
            sheet.write(row, column + 1, cell or "-", *[date] * isinstance(cell, dt.datetime))
    book.save(path)


def to_sav(path):
    coded = DATA.assign(phase=(DATA.phase == "drug") + 1, pain=DATA.pain.fillna(99))
    labels = {"phase": {1: "placebo", 2: "drug"}, "pain": {99: "refused"}}
    pyreadstat.write_sav(coded, path, variable_value_labels=labels, missing_ranges={"pain": [99]})


WRITERS = {
    "xlsx": lambda path: DATA.to_excel(path, index=False, startrow=2, startcol=1),
    "ods": lambda path: DATA.to_excel(path, index=False),
    "xls": to_xls,
    "sav": to_sav,
    "dta": lambda path: DATA.astype({"phase": "category"}).to_stata(path, write_index=False),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_whatever_its_name_and_half_of_one(tmp_path, suffix):
    WRITERS[suffix](path := tmp_path / f"data.{suffix}")
    assert same_fit(path)
    path = path.rename(tmp_path / "data.csv")
    assert same_fit(bi.read_table(path))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 4])
    with pytest.raises(bi.DataError, match="damaged"):
        bi.read_table(path)


def test_a_labelled_scale_is_still_its_codes(tmp_path):
    scale = DATA.assign(pain=np.arange(14) % 3 + 1.0)
    labels = {"pain": {1: "low", 2: "some", 3: "high"}}
    pyreadstat.write_sav(scale, tmp_path / "a.sav", variable_value_labels=labels)
    read = bi.read_table(tmp_path / "a.sav")
    assert read.pain[0] == "low"
    assert bi.NOf1(read, outcome="pain", phase="phase")._data.y.tolist() == scale.pain.tolist()


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_sheets_and_merged_cells(tmp_path, suffix):
    with pd.ExcelWriter(path := tmp_path / f"a.{suffix}") as book:
        pd.DataFrame({"About": ["a diary"]}).to_excel(book, sheet_name="Notes", index=False)
        DATA.set_index(["phase", "day"]).to_excel(book, sheet_name="Ann")
        DATA[:5].to_excel(book, sheet_name="Bo", index=False)
    with pytest.warns(bi.BayesitsWarning, match=r"sheet 'Ann' .* is read, and not 'Bo'"):
        assert same_fit(path)
    assert len(bi.read_table(path, sheet="bo")) == len(bi.read_table(path, sheet=2)) == 5
    with pytest.raises(bi.DataError, match=r"no sheet 'Anne'. Did you mean 'Ann'"):
        bi.read_table(path, sheet="Anne")


def test_merged_cells_of_ods_past_repeated_rows_and_columns(tmp_path):
    def cell(text, **spans):
        found = table.TableCell(valuetype="string", **spans)
        found.addElement(P(text=text))
        return found

    book, sheet = OpenDocumentSpreadsheet(), table.Table(name="data")
    sheet.addElement(blank := table.TableRow(numberrowsrepeated=2))
    blank.addElement(table.TableCell())
    merged = [cell("A", numberrowsspanned=3), *(table.CoveredTableCell() for _ in range(2))]
    for y, phase in zip("y1234", [cell("phase"), *merged, cell("B")], strict=True):
        sheet.addElement(row := table.TableRow())
        for each in (table.TableCell(numbercolumnsrepeated=2), cell(y), phase):
            row.addElement(each)
    book.spreadsheet.addElement(sheet)
    book.save(path := tmp_path / "a.ods")
    assert bi.read_table(path).phase.tolist() == [*"AAAB"]


@pytest.mark.slow
def test_a_workbook_past_the_limits(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(path := tmp_path / "a.xlsx")
    with pytest.raises(bi.DataError, match="limit of 10,000,000 cells"):
        bi.read_table(path)
    archive = zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1)
    with archive, archive.open("xl/sharedStrings.xml", "w") as part:
        part.writelines(bytes(2**20) for _ in range(513))
    with pytest.raises(bi.DataError, match="unpacks to more than the limit of 512 MB"):
        bi.read_table(path)
