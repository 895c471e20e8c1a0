import bz2
import gzip
import io
import lzma
import zipfile

import duckdb
import numpy as np
import pytest

import adp
from tests.adp.markets.logs.generated import build, city_log, steady_log

LOG = steady_log()
TIMES = ("%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M:%S", "%b %d %Y %I:%M:%S %p")


def write_parquet(frame, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    duckdb.from_df(frame.reset_index(drop=True)).write_parquet(str(path))


def zipped(data):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("trips.csv", data)
        archive.writestr("__MACOSX/._trips.csv", b"")
    return stream.getvalue()


def csv(frame=LOG, **keywords):
    return frame.to_csv(index=False, **keywords)


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 12))]
)
def test_however_a_log_is_split_ordered_packed_or_encoded_it_builds_one_market(tmp_path, seed):
    random = np.random.default_rng(seed)
    log = city_log(seed, zones=6, hourly=15, days=2)
    names = np.array(["Café", "Hôtel de Ville", "Musée", "Gare", "Opéra", "Port"])
    log = log.assign(origin=names[log.origin], destination=names[log.destination])
    rows = random.permutation(len(log)) if seed % 2 else np.argsort(log.time.to_numpy())
    cuts = np.sort(random.choice(len(log), random.integers(1, 5), replace=False))
    for number, part in enumerate(np.split(rows, cuts)):
        frame = log.iloc[part, random.permutation(log.shape[1])]
        path = tmp_path.joinpath(*["month=6"] * random.integers(2), f"{number}.parquet")
        path.parent.mkdir(exist_ok=True)
        if random.random() < 0.25:
            write_parquet(frame, path)
            continue
        delimiter, mark = [",.", ";,", "\t.", "|."][random.integers(4)]
        text = csv(
            frame,
            sep=delimiter,
            decimal=mark,
            lineterminator="\r" * random.integers(2) + "\n",
            date_format=TIMES[random.integers(3)],
        )
        data = text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        pack = random.choice([bytes, gzip.compress, bz2.compress, lzma.compress, zipped])
        path.with_suffix(".csv").write_bytes(pack(data))
    found, whole = (build(source, regions=3, reach=0, by="hour") for source in (tmp_path, log))
    assert found.market.changed(name="log") == whole.market.changed(name="log")
    assert sum(found.account.files.values()) == found.trips == len(log)


def test_the_rows_after_an_unclosed_quote_are_read_and_a_cell_may_still_span_lines(tmp_path):
    lines = csv(LOG.assign(note="ok")).splitlines()
    lines[100] = lines[100].replace("ok", '"big bag')
    lines[200] = lines[200].replace("ok", '"two\nlines"')
    lines[300] = lines[300].replace("ok", '"another bag')
    (tmp_path / "log.csv").write_text("\n".join(lines), "utf-8")
    result = build(tmp_path / "log.csv")
    assert (result.trips, result.dropped) == (600, 0)
    assert "line 101 (and 1 more): a quotation mark is not closed" in result.warnings[0]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_an_archive_that_is_cut_short_is_refused(tmp_path, pack):
    (tmp_path / "log.csv.gz").write_bytes(pack(csv().encode())[:-6])
    with pytest.raises(adp.InputError, match="cut short"):
        build(tmp_path / "log.csv.gz")


def test_each_file_of_a_folder_counts_once_whatever_lies_beside_it(tmp_path):
    folder = tmp_path / "all* [1]"
    write_parquet(LOG[:250], tmp_path / "part")
    (folder / "x.parquet").mkdir(parents=True)
    (folder / "_temporary").mkdir()
    for name in ("x.parquet/a.parquet", "_temporary/a.parquet", ".a.parquet"):
        (folder / name).write_bytes((tmp_path / "part").read_bytes())
    (folder / "fare=3").mkdir()
    (folder / "fare=3" / "~b.csv").write_text(csv(LOG[250:]), "utf-8")
    (folder / "again.parquet").symlink_to(folder / "x.parquet" / "a.parquet")
    (folder / "loop").symlink_to(folder)
    (folder / "zones.csv").write_text("id,borough\n1,Queens\n")
    result = build(folder)
    assert sorted(result.account.files.values()) == [250, 350]
    assert result.observed == build(LOG).observed
    assert "zones.csv" in result.warnings[0]


def test_a_folder_name_gives_a_column_that_the_files_lack_and_a_tilde_is_home(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("HOME", str(tmp_path))
    for zone, trips in LOG.groupby("origin"):
        write_parquet(trips.drop(columns="origin"), tmp_path / f"origin={zone}" / "0.parquet")
    assert build("~", regions="none").market.types == build(LOG, regions="none").market.types


def test_overlapping_exports_count_each_trip_once(tmp_path):
    write_parquet(LOG[:500], tmp_path / "early.parquet")
    (tmp_path / "late.csv").write_text(csv(LOG[400:]), "utf-8")
    result = build(tmp_path)
    assert (result.trips, result.dropped) == (600, 100)
    assert [text[:17] for text in result.warnings if "thin" not in text] == ["The files overlap"]


def test_trips_that_look_alike_by_chance_are_all_kept(tmp_path):
    log = city_log(0, zones=3, hourly=40, days=2).drop(columns="end_time")
    log = log.assign(time=log.time.dt.round("15min"), fare=10.0)
    write_parquet(log[::2], tmp_path / "one firm.parquet")
    write_parquet(log[1::2], tmp_path / "another.parquet")
    assert build(tmp_path).trips == len(log)


def test_each_file_is_read_by_its_own_column_names(tmp_path):
    write_parquet(LOG[:550].rename(columns={"time": "tpep_pickup_datetime"}), tmp_path / "a")
    write_parquet(LOG[550:].rename(columns={"time": "lpep_pickup_datetime"}), tmp_path / "b")
    result = build(tmp_path)
    assert result.trips == 600
    assert "lpep_pickup_datetime" in result.warnings[0]


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (LOG.assign(time=LOG.time.dt.tz_localize("UTC")), "--time-zone"),
        (LOG.assign(pay=5.0), "no column of pay"),
        (LOG.drop(columns="fare"), r'b\.csv: no column "fare"'),
    ],
    ids=["zoned", "paid", "no fare"],
)
def test_files_that_cannot_be_summed_are_refused(tmp_path, other, cause):
    (tmp_path / "a.csv").write_text(csv(LOG[:300]), "utf-8")
    (tmp_path / "b.csv").write_text(csv(other[300:]), "utf-8")
    with pytest.raises(adp.InputError, match=cause):
        build(tmp_path)


def test_a_small_file_that_is_lost_is_named(tmp_path):
    (tmp_path / "a.csv").write_text(csv(), "utf-8")
    (tmp_path / "b.csv").write_text(csv(LOG[:5].assign(time="soon")), "utf-8")
    assert "b.csv: 5 of its 5 rows were dropped" in build(tmp_path).warnings[0]


def test_rows_that_one_file_holds_twice_are_pointed_out():
    assert "40% of the rows repeat" in build(LOG.iloc[[*range(600), *range(400)]]).warnings[0]


def test_a_line_of_spaces_is_no_row(tmp_path):
    (tmp_path / "log.csv").write_text(csv().replace("\n", "\n   \n", 3), "utf-8")
    result = build(tmp_path / "log.csv")
    assert (result.trips, result.dropped) == (600, 0)
