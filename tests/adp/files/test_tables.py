import codecs
import csv
import io
import re
import warnings
import zipfile
from datetime import datetime

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import shared

from adp.errors import InputError
from adp.files.atomic import writable_folder, write_files
from adp.files.tables import cells, decoding
from adp.files.tables.cells import FileWarning, Unreadable
from adp.files.tables.table import parse_table, read_table
from adp.files.tables.writer import csv_text, workbook_bytes

pytestmark = pytest.mark.filterwarnings("error::adp.files.tables.cells.FileWarning")

CLEAN = "zone,price\nZürich,1234.5\nSão Paulo,-0.25\n"
CONTENT = (["Zürich", "São Paulo"], [1234.5, -0.25])


def content(data):
    data = data.encode() if isinstance(data, str) else data
    table = parse_table(data, "t.csv", ["zone", "price"], None)
    zone, price = table.require(["zone", "price"])
    return table.words(zone), table.numbers(price)


def saved(rows, change=lambda sheet: None):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(stream)
    return stream.getvalue()


SAVINGS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "decimal commas": "zone;price\nZürich;1.234,5\nSão Paulo;-0,25\n",
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "currency": 'zone,price\nZürich,"$1,234.50"\nSão Paulo,($0.25)\n',
    "spaced thousands": "zone;price\nZürich;1\u202f234,50 €\nSão Paulo;−0,25 €\n",
    "case and spaces": ' ZONE , Price ($) \n "Zürich" , 1234.5\nSão\xa0Paulo ,-0.25 ',
    "empty rows": CLEAN.replace("\n", "\n\n,\n"),
    "title": "Price list; by zone, for May\n\n" + CLEAN,
    "other columns": ",price,note,zone,\n0,1234.5,a;b,Zürich,\n1,-25%,,São Paulo,\n",
    "workbook": saved([["May"], [], [None, "Zone", "Price"], *zip("ab", *CONTENT, strict=True)]),
}


@pytest.mark.parametrize("data", SAVINGS.values(), ids=SAVINGS)
def test_table_reads_the_same_however_it_was_saved(data):
    assert content(data) == CONTENT


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", ["Zürich", "São Paulo"]),
        ("cp1250", ["Łódź", "Białystok", "Gdańsk"]),
        ("mac_roman", ["Zürich", "Genève", "Neuchâtel"]),
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург"]),
        ("gbk", ["北京市", "上海浦东", "广州天河"]),
        ("cp949", ["서울특별시", "부산", "인천공항"]),
        ("cp932", ["東京都", "さいたま", "ヨコハマ"]),
    ],
)
def test_legacy_code_page_is_read_with_a_warning(page, names):
    text = "zone,price\n" + "".join(f"{name},1\n" for name in names)
    with pytest.warns(FileWarning, match=f'line 2: the file is not UTF-8.*"{names[0]}"'):
        assert content(text.encode(page))[0] == names


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1'234.5", 1234.5),
        ("12,34,567", 1234567),
        ("1.234.567", 1234567),
        ("1,5E-03", 0.0015),
        ("EUR 3", 3),
        ("3-", -3),
        (".5", 0.5),
        ("１２", 12),
        ("-", None),
        ("N/A", None),
    ],
)
def test_number_is_read_as_people_write_it(text, number):
    assert content(f"zone;price\na;{text}\n")[1] == [number]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,234", "ambiguous: it may be 1.234 or 1234"),
        ("1.234", "ambiguous"),
        ("1,23,4", "not a number"),
        ("10²", "not a number"),
        ("3k", "not a number"),
        ("--3", "not a number"),
        ("01-May", "the date"),
    ],
)
def test_doubtful_number_is_never_guessed(text, cause):
    (value,) = content(f"zone;price\na;{text}\n")[1]
    assert cause in value.cause


@pytest.mark.parametrize(("other", "number"), [("0,5", 1234), ("0.5", 1.234)])
def test_other_cells_settle_the_decimal_mark(other, number):
    assert content(f"zone;price;cost\na;1.234;{other}\n")[1] == [number]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (CLEAN + "Total,1234.25\n", "row 4: taken for a row of totals"),
        (CLEAN.replace("price\n", "price\n,(USD)\n"), "row 2: taken for a row of units"),
        (CLEAN.replace("price\n", "price\n-,$/h\n"), "row 2: taken for a row of units"),
    ],
)
def test_row_that_holds_no_data_is_left_out_with_a_warning(text, warning):
    with pytest.warns(FileWarning, match=warning):
        assert content(text) == CONTENT


def archive(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, data in members.items():
            packed.writestr(name, data)
    return stream.getvalue()


REFUSALS = {
    'no column "price". Did you mean "prise"?': "zone,prise\na,1\n",
    "row 2: 3 cells under a header of 2": "zone,price\na,1,5\n",
    "row 2: a quotation mark is not closed": 'zone,price\n"a,1\nb,2\n',
    'columns 2 and 3 are both called "price"': "zone,price,price\na,1,2\n",
    "mixes currencies ($, €)": "zone,price\na,$1\nb,€2\n",
    "the table is empty": "\n,\n",
    "UTF-16 text is damaged": codecs.BOM_UTF16_LE + b"z\0o",
    "old Excel workbook": b"\xd0\xcf\x11\xe0\xa1\xb1",
    "not a text file": bytes(range(128)),
    "damaged, cut short": SAVINGS["workbook"][:900],
    "OpenDocument": archive(mimetype="x"),
    "unpacks to 17 MB": archive(**{"[Content_Types].xml": bytes(17 << 20)}),
}


@pytest.mark.parametrize(("cause", "data"), REFUSALS.items(), ids=REFUSALS)
def test_broken_table_is_refused_with_its_cause(cause, data):
    with pytest.raises(InputError, match=f"^t.csv.*{re.escape(cause)}"):
        content(data)


def test_size_limits_are_stated(tmp_path, monkeypatch):
    path = tmp_path / "large.csv"
    with path.open("wb") as stream:
        stream.truncate(decoding.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 200 MB"):
        read_table(path, ["zone"])
    monkeypatch.setattr(cells, "MAX_ROWS", 2)
    for data in (CLEAN, SAVINGS["workbook"]):
        with pytest.raises(InputError, match="more than 2 rows"):
            content(data)


def test_workbook_cells_are_read_as_shown():
    def dress(sheet):
        sheet["A2"].number_format = "00000"
        sheet.merge_cells("B2:B3")

    rows = [[501, 2], [12, None], ["c", "=1+1"], ["d", "#DIV/0!"], ["e", datetime(2024, 5, 1)]]
    zones, prices = content(saved([["zone", "price"], *rows], dress))
    assert (zones[:2], prices[:2]) == (["00501", "12"], [2, 2])
    for price, cause in zip(prices[2:], ["no saved result", "#DIV/0!", "the date"], strict=True):
        assert cause in price.cause


def test_tlc_file_reads_correctly():
    path = shared("data/price-logs/tlc_data_reports_monthly.csv")
    with path.open(encoding="utf-8", newline="") as stream:
        header, *rows = csv.reader(stream)
    table = read_table(path, ["trips per day"])
    assert table.words(1) == [row[1] for row in rows]
    for column in range(2, len(header)):
        texts = [row[column].replace(",", "").replace("%", "e-2") for row in rows]
        assert table.numbers(column) == [None if text == "-" else float(text) for text in texts]


NAMES = ["=1+1", "+a", "-a", "@a", "'=a", "'a", 'a "b", c', 'a" ,b', "007"]


def test_name_like_a_formula_stays_text_and_reads_back():
    rows = [(name, 0.1 + 0.2) for name in NAMES]
    text, book = csv_text(["zone", "price"], rows), workbook_bytes({"a": (["zone", "price"], rows)})
    assert not any(row[0][0] in "=+-@" for row in csv.reader(io.StringIO(text)))
    assert {cell.data_type for cell in openpyxl.load_workbook(io.BytesIO(book))["a"]["A"]} == {"s"}
    assert content(text) == content(book) == (NAMES, [0.1 + 0.2] * len(NAMES))


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.text("aé東 ,;\t|\"'=\n", min_size=1), st.integers(-(10**9), 10**9))),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from([".,", ",.", ", ", ".'"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_table_reads_back_in_any_dialect(rows, delimiter, marks, encoding):
    stream, local = io.StringIO(), str.maketrans(".,", marks)
    lines = [(f"z{name}", f"{cents / 100:,.2f}".translate(local)) for name, cents in rows]
    csv.writer(stream, delimiter=delimiter).writerows([("zone", "price"), *lines])
    assert content(stream.getvalue().encode(encoding)) == (
        [" ".join(name.split()) for name, _ in lines],
        [cents / 100 for _, cents in rows],
    )


@settings(max_examples=300)
@given(
    st.sampled_from([b"", b"zone,price\n", b"zone;price\na;", codecs.BOM_UTF16_LE, b"PK\x03\x04"]),
    st.binary(max_size=60) | st.text("01.,;'\"e%$()- \n\t", max_size=30).map(str.encode),
)
def test_any_bytes_give_a_table_or_a_clean_error(start, rest):
    with warnings.catch_warnings(action="ignore", category=FileWarning):
        try:
            zones, prices = content(start + rest)
        except InputError as error:
            assert str(error).startswith("t.csv")
        else:
            assert len(zones) == len(prices)
            assert all(isinstance(price, float | Unreadable | None) for price in prices)


def test_failed_write_leaves_the_old_files_whole(tmp_path):
    old, folder = tmp_path / "result.json", tmp_path / "prices.csv"
    old.write_text("old")
    folder.mkdir()
    with pytest.raises(InputError, match=r"prices\.csv: cannot write here"):
        write_files({old: "new", folder: "new"})
    assert old.read_text() == "old"
    assert set(tmp_path.iterdir()) == {old, folder}
    with pytest.raises(InputError, match="a file has that name"):
        writable_folder(old)
