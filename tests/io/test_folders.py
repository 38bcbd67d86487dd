"""Folders and archives: what holds data is read, and nothing else spoils it."""

import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pytest
import xarray as xr

import tomo
from tomo import TomoError, TomoWarning
from tomo._io import limits
from tomo._io.text import read_table

NORDIC = {"network": "nordic"}
HEADER = "time,link,range_km,azimuth_deg,zenith_deg,radial_velocity\n"
READERS = {
    "detections": (
        lambda paths: tomo.read_detections(paths, NORDIC).radial_velocity,
        HEADER + "2020-01-0{0}T03:00,TRO,120,30,40,{0}\n",
    ),
    "winds": (lambda paths: tomo.read_winds(paths).u, "time,alt,u,v\n2020-01-0{0},90,{0},7\n"),
    "indices": (lambda paths: tomo.read_indices(paths).ap, "date,ap\n2020-01-0{0},{0}\n"),
    "density": (
        lambda paths: tomo.read_electron_density(paths).electron_density / 1e9,
        "time,altitude_km,electron_density\n2020-01-0{0}T03:00,80,{0}e9\n",
    ),
}


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def tarred(members, mode="w:gz"):
    with tarfile.open(fileobj=(content := io.BytesIO()), mode=mode) as archive:
        for name, data in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return content.getvalue()


@pytest.mark.parametrize("reader", READERS)
def test_every_archive_in_a_folder_is_read(save, tmp_path, reader):
    read, text = READERS[reader]
    day = [text.format(number).encode() for number in range(8)]
    save(lzma.compress(day[1]), "a.csv.xz")
    others = {"__MACOSX/x/._2.csv": b"\0\5", "README.txt": b"Two days"}
    save(zipped({"x/2.csv": day[2], "x/3.csv.gz": gzip.compress(day[3])} | others), "b.ZIP")
    save(tarred({"./4.csv": day[4], "../5.csv": day[5]}), "c.tar.gz")
    save(tarred({"6.csv": day[6]}, "w"), "d.tar")
    save(day[7], "e.csv")
    np.testing.assert_allclose(read(tmp_path).values.ravel(), range(1, 8))
    np.testing.assert_allclose(read(tmp_path / "b.ZIP").values.ravel(), [2, 3])
    assert read(tmp_path / "c.tar.gz" / "5.csv").item() == 5
    assert len(list(tmp_path.iterdir())) == 5 and not (tmp_path.parent / "5.csv").exists()


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("stations.csv", "name,lat,lon\nTRO,69.59,19.2\nALT,70.0,23.3\n"),
        ("md5sums.txt", "0cc175b9c0f1b6a831c399e269772661  day1.csv\n" * 3),
        ("log.csv", "time,power_kw\n2020-01-01T00:00,12\n"),
        ("calibration.dat", bytes(range(32)) * 9),
        ("day2.7z", b"7z\xbc\xaf"),
        ("cut.zip", zipped({"a.csv": "x"})[:-30]),
        ("pictures.zip", zipped({"a.png": b"x"})),
    ],
)
def test_other_files_in_a_folder_are_named_and_passed_over(save, tmp_path, reader, name, content):
    read, text = READERS[reader]
    save(text.format(1), "day1.csv"), save(content, name)
    with pytest.warns(TomoWarning, match=f"Passed over .*{name}"):
        assert read(tmp_path).item() == 1


def test_a_foreign_table_is_not_taken_for_a_station_list(save, tmp_path):
    save(READERS["detections"][1].format(1), "a.csv")
    save("t,s,r,az,ze,v\n2020-01-02T03:00,TRO,120,30,40,2\n", "b.csv")
    columns = dict(zip(HEADER.strip().split(","), ("t", "s", "r", "az", "ze", "v"), strict=True))
    found = tomo.read_detections(tmp_path, NORDIC | {"columns": columns})
    assert list(found.radial_velocity) == [1, 2]


def test_netcdf_is_read_from_an_archive(save, tmp_path):
    plain = tomo.read_detections(save(READERS["detections"][1].format(1)), NORDIC)
    plain.to_netcdf(tmp_path / "a.nc")
    path = save(zipped({"a.nc": (tmp_path / "a.nc").read_bytes()}), "a.zip")
    xr.testing.assert_allclose(tomo.read_detections(path), plain)


def test_an_archive_of_one_file_stands_for_it(save):
    assert read_table(save(zipped({"a.csv": "x,y\n1,2\n"}), "a.zip")).numbers("y") == [2]
    with pytest.raises(TomoError, match=r"holds 2 files.*b.zip.a.csv"):
        read_table(save(zipped({"a.csv": "x\n1\n", "b.csv": "x\n2\n"}), "b.zip"))


LARGE = HEADER.encode() + b"2020-01-01T03:00,TRO,120,30,40,1\n" * 30_000


@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("a.zip", lambda data: zipped({"a.csv": data})),
        ("a.zip", lambda data: zipped({"a.csv.gz": gzip.compress(data, 0)})),
        ("a.tgz", lambda data: tarred({"a.csv": data})),
        ("a.csv.xz", lzma.compress),
    ],
)
def test_archives_that_are_too_large_or_cut_off_are_refused(save, monkeypatch, name, pack):
    with pytest.raises(TomoError, match="damaged or cut off"):
        tomo.read_detections(save(pack(LARGE)[:-60], name), NORDIC)
    monkeypatch.setattr(limits, "EXPANSION_ALLOWANCE", 100_000)
    with pytest.raises(TomoError, match="expands to over 100 times"):
        tomo.read_detections(save(pack(LARGE), name), NORDIC)
