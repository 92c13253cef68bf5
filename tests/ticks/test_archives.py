import bz2
import gzip
import io
import lzma
import zipfile
from contextlib import suppress

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fivezone.engine.errors import InputError
from tests.ticks.helpers import events_of, opened, read, refusal, save
from tests.ticks.test_vendor_formats import LEAN_QUOTES, dbn_bytes

TABLE = b"time,bid,ask\n" + b"".join(b"%d,%d.5,%d.75\n" % (1_710_423_000 + n, n, n) for n in range(300))


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def as_parquet(content):
    buffer = io.BytesIO()
    pq.write_table(pyarrow.csv.read_csv(pa.BufferReader(content)), buffer)
    return buffer.getvalue()


PACKINGS = {
    "gzip": lambda content: gzip.compress(content, mtime=0),
    "zstd": lambda content: pa.compress(content, "zstd", asbytes=True),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda content: zipped({"x.csv": content}),
    "gzip in zip": lambda content: zipped({"x.csv.gz": gzip.compress(content, mtime=0)}),
    "parquet": as_parquet,
    "parquet in zip": lambda content: zipped({"x.parquet": as_parquet(content)}),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_compression_is_found_from_content_and_truncation_is_an_error(tmp_path, packing):
    packed = PACKINGS[packing](TABLE)
    assert read(save(tmp_path / "x.dat", packed)) == read(save(tmp_path / "x.csv", TABLE))
    for kept in (len(packed) // 3, len(packed) - 9, len(packed) - 1):
        assert "truncated" in refusal(save(tmp_path / "x.dat", packed[:kept]), skip_bad_rows=True)


@pytest.mark.parametrize("packing", ["gzip", "zstd"])
def test_archives_joined_end_to_end_are_read_to_the_end(tmp_path, packing):
    packed = PACKINGS[packing](TABLE[:1000]) + PACKINGS[packing](TABLE[1000:])
    assert len(read(save(tmp_path / "x.dat", packed))) == 300


def test_what_comes_with_a_download_is_left_out(tmp_path):
    save(
        tmp_path / "x.zip",
        zipped({"x.csv": TABLE, "x.txt": "Status report\n", "__MACOSX/._x.csv": b"\0" * 9}),
    )
    for name in ("x.zip.CHECKSUM", ".DS_Store", "README.md", "manifest.json"):
        save(tmp_path / name, "anything")
    save(tmp_path / "targets.csv", "time,symbol,target\n2024-03-14,X,1\n")
    data = opened(tmp_path, symbol="X")
    assert len(events_of(data)) == 300
    assert [note.endswith("left out") for note in data.notes] == [True, True]


def test_an_unreadable_day_in_a_folder_is_an_error(tmp_path):
    save(tmp_path / "x_1.csv", TABLE)
    save(tmp_path / "x_2.csv", "")
    assert "x_2.csv is empty" in refusal(tmp_path)


def test_a_file_beside_its_own_archive_is_read_once(tmp_path):
    save(tmp_path / "x.csv", TABLE)
    save(tmp_path / "x.zip", zipped({"x.csv": TABLE}))
    assert len(read(tmp_path, tmp_path / "x.csv")) == 300


def test_a_missing_path_and_a_workbook_are_named(tmp_path):
    assert "no such file" in refusal(tmp_path / "absent.csv")
    assert "holds no tick files" in refusal(tmp_path)
    assert "save the sheet as CSV" in refusal(save(tmp_path / "x.xlsx", zipped({"[Content_Types].xml": ""})))


def test_an_endless_line_is_refused(tmp_path):
    assert "line 302 is longer than 1 MiB" in refusal(save(tmp_path / "x.csv", TABLE + b"9" * (2**20 + 1)))


@pytest.mark.parametrize("packing", ["zstd", "zip"])
def test_an_archive_that_expands_without_end_is_refused(tmp_path, packing):
    packed = PACKINGS[packing](b"time,bid,ask\n" + (b" " * 2**16 + b"\n") * 300)
    assert "expands to more than 500 times" in refusal(save(tmp_path / "x.dat", packed))


SAMPLES = [
    TABLE[:200],
    b'Date;Time;Symbol;Price;Size;Side\n14.03.2024;13:30:00,5;"A";1,5;2;buy\n14.03.2024;13:30:01;B;1,5;2;\n',
    b'{"time":1710423000.5,"bid":1,"ask":2}\n{"time":1710423001.5,"bid":null,"ask":2}\n',
    LEAN_QUOTES.encode(),
    dbn_bytes(3),
    *(pack(TABLE[:200] + b"\n") for name, pack in PACKINGS.items() if "parquet" not in name),
    as_parquet(TABLE),
]


@pytest.mark.filterwarnings("error")
@settings(max_examples=150)
@given(st.sampled_from(SAMPLES), st.randoms(use_true_random=True), st.booleans())
def test_a_damaged_file_gives_a_message_or_sound_ticks(tmp_path, sample, random, skip):
    content = bytearray(sample)
    for _ in range(random.randint(1, 3)):
        start = random.randrange(len(content))
        content[start : start + random.choice([0, 1, 1, 4])] = [random.choice(b'019,;.-e"\n\0\xff{ ')]
    with suppress(InputError):
        for batch in opened(save(tmp_path / "x_20240314.dat", bytes(content)), skip_bad_rows=skip).batches():
            assert (batch.rows["time"][1:] >= batch.rows["time"][:-1]).all()
            for field in ("bid", "ask", "bid_size", "ask_size", "price", "size"):
                assert ((batch.rows[field] >= 0) & (batch.rows[field] < float("inf"))).all()
