"""Every frame that the user points at is read, or named."""

import bz2
import gzip
import io
import lzma
import shutil
import tarfile
import zipfile

import numpy as np
import pytest
from bcds import assert_same_curve, companion, cubes, ingest_frames, reduce

import poetlite
from poetlite._support.errors import InputError


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    cubes(folder, 3, companions=True)
    return folder


@pytest.fixture(scope="module")
def contents(folder):
    paths = np.random.default_rng(1).permutation(sorted(folder.rglob("*.fits")))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def packed(name, members):
    stream = io.BytesIO()
    if name.endswith(".zip"):
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for member, content in members.items():
                archive.writestr(member, content)
        return stream.getvalue()
    method = {"tar": "", "tgz": "gz"}.get(ending := name.rpartition(".")[2], ending)
    with tarfile.open(fileobj=stream, mode=f"w:{method}") as archive:
        for member, content in members.items():
            entry = tarfile.TarInfo(f"./{member}")
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return stream.getvalue()


@pytest.mark.parametrize(
    "names",
    ["a.tar", "a.tar.gz", "a.tar.bz2", "a.zip b.zip", "a.zip d/b.tar.xz", "a.tgz b.tar c.zip"],
)
def test_archives_give_the_same_curve(tmp_path, folder, contents, names):
    names, inner = names.split(), {}
    for level, name in reversed(list(enumerate(names))):
        share = dict(list(contents.items())[level :: len(names)])
        inner = {name: packed(name, share | inner)}
    path = tmp_path / names[0]
    path.write_bytes(inner[names[0]])
    assert len(poetlite.stages.ingest(path)) == 3 * 64
    curve = reduce(path).curve
    assert_same_curve(curve, reduce(folder).curve)
    assert curve.warnings == reduce(folder).curve.warnings


@pytest.mark.parametrize(("ending", "module"), [("bz2", bz2), ("xz", lzma)])
def test_compressed_frames(tmp_path, folder, contents, ending, module):
    for name, content in contents.items():
        (tmp_path / f"{name.rpartition('/')[2]}.{ending}").write_bytes(module.compress(content))
    assert_same_curve(reduce(tmp_path).curve, reduce(folder).curve)


@pytest.mark.parametrize(
    "name", ["more.7z", "more.rar", "more.tar.zst", "more.zip.part", "other_bcd.fits.fz"]
)
def test_what_cannot_be_read_is_named(tmp_path, contents, name):
    (tmp_path / name).write_bytes(b"unknown")
    with pytest.raises(InputError, match=f"not read: .*{name}"):
        ingest_frames([tmp_path])
    (tmp_path / "all.zip").write_bytes(packed("all.zip", contents | {f"in_{name}": b"unknown"}))
    warning = ingest_frames([tmp_path]).warnings[0]
    assert str(tmp_path / name) in warning and f"in_{name} in " in warning


def test_a_broken_link_a_lone_cbcd_and_a_file_of_no_known_kind_are_named(tmp_path, folder):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "r7654321").symlink_to(tmp_path / "unmounted")
    (copy / "notes.txt").write_text("These are no frames.")
    last = max(copy.rglob("*_bcd.fits"))
    lone = last.rename(companion(last, "cbcd"))
    (tmp_path / "download").write_bytes(b"unknown")
    warning = ingest_frames([copy, tmp_path / "download"]).warnings[0]
    assert all(name in warning for name in ("r7654321", lone.name, str(tmp_path / "download")))
    assert "notes.txt" not in warning


@pytest.mark.parametrize("inside", [False, True])
@pytest.mark.parametrize("damage", ["between members", "in a member", "header", "compressed"])
def test_a_damaged_tar_file_is_refused(tmp_path, contents, damage, inside):
    name = "a.tar.gz" if damage == "compressed" else "a.tar"
    content = packed(name, contents)
    with tarfile.open(fileobj=io.BytesIO(content)) as archive:
        place = archive.getmembers()[-1].offset
    content = {
        "between members": content[:place],
        "in a member": content[: place + 3000],
        "header": content[:place] + b"x" * 200 + content[place + 200 :],
        "compressed": content[:-2000],
    }[damage]
    path = tmp_path / ("b.zip" if inside else name)
    path.write_bytes(packed("b.zip", {name: content}) if inside else content)
    with pytest.raises(InputError, match=f"{name} is not a whole tar file"):
        ingest_frames([path])


def test_a_tar_file_of_links_is_refused(tmp_path, folder):
    frame = min(folder.rglob("*_bcd.fits"))
    (tmp_path / frame.name).symlink_to(frame)
    with tarfile.open(tmp_path / "links.tar", "w") as archive:
        archive.add(tmp_path / frame.name, frame.name)
    with pytest.raises(InputError, match=f"{frame.name} in .*links.tar is a link"):
        ingest_frames([tmp_path / "links.tar"])


@pytest.mark.parametrize("name", ["zeros.tar.gz", "zeros.zip"])
def test_an_archive_that_unpacks_beyond_reason_is_refused(tmp_path, name):
    entry = tarfile.TarInfo("zeros_bcd.fits")
    entry.size = 2**31
    # Pieces of gzip may be joined, so 2 GiB are packed in the time that 16 MiB take.
    content = gzip.compress(entry.tobuf()) + 129 * gzip.compress(bytes(2**24))
    inside = name.endswith(".zip")
    (tmp_path / name).write_bytes(packed(name, {"a.tar.gz": content}) if inside else content)
    with pytest.raises(InputError, match=f"{name} unpacks to more than .* 100 times"):
        ingest_frames([tmp_path / name])


def test_too_many_archives_within_archives_are_refused(tmp_path):
    content = packed("a.zip", {"notes.txt": b""})
    for _ in range(4):
        content = packed("a.zip", {f"{k}.zip": content for k in range(16)})
    (tmp_path / "nested.zip").write_bytes(content)
    with pytest.raises(InputError, match=r"nested\.zip holds more than 500 archives"):
        ingest_frames([tmp_path / "nested.zip"])
