"""`poetlite fetch`, against a server on the loopback interface."""

import errno
import fcntl
import functools
import gzip
import hashlib
import io
import shutil
import socket
import subprocess
import threading
import urllib.parse
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from loopback_archive import IBE, LINKED, Holding, LoopbackArchive

from poetlite import load_config
from poetlite._support.shipped import locate, shipped_files
from poetlite.cli import main
from poetlite.irac.download import client, search, transfer
from poetlite.irac.holdings import resolve_manifest
from poetlite.irac.manifest import read_manifest

EARLY, LATE, OTHER = 45427200, 45426944, 31760384
RA, DEC = 218.25, 21.5


def name_of(aor, exposure, kind="bcd", dce=0, channel=1):
    return f"SPITZER_I{channel}_{aor}_{exposure:04d}_{dce:04d}_2_{kind}.fits"


@functools.cache
def frame(aor, exposure, kind="bcd", dce=0, channel=1):
    pixels = np.random.default_rng([aor, exposure, dce, len(kind)]).random((16, 32, 32), "f4")
    header = fits.Header({"AORKEY": aor, "CHNLNUM": channel, "EXPID": exposure, "DCENUM": dce})
    stream = io.BytesIO()
    fits.PrimaryHDU(pixels, header).writeto(stream)
    return stream.getvalue()


def holding(root, campaign, aor, start, exposures=4, channel=1, repeats=1, ra=RA, dec=DEC):
    folder = root / f"r{aor}" / f"ch{channel}" / "bcd"
    folder.mkdir(parents=True)
    for exposure, dce in np.ndindex(exposures, repeats):
        for kind in ("bcd", "bunc", "bimsk", "sub2d"):
            parts = aor, exposure, kind, dce, channel
            (folder / name_of(*parts)).write_bytes(frame(*parts))
    return Holding(campaign, aor, channel, folder, ra, dec, start)


def contents(folder):
    files = (file for file in folder.rglob("SPITZER*") if "sub2d" not in file.name)
    return {str(file.relative_to(folder)): file.read_bytes() for file in files}


@pytest.fixture
def site(tmp_path, monkeypatch, capsys):
    """Two AORs in two campaigns, behind an older observation of the same star."""
    holdings = [
        holding(tmp_path / "older", "IRAC010000", OTHER, 54900.0, exposures=8),
        holding(tmp_path / "served", "IRAC030000", EARLY, 56032.3),
        holding(tmp_path / "served", "IRAC030100", LATE, 56032.8),
    ]
    manifest = tmp_path / "star.toml"
    manifest.write_text(f"channel = 1\nra = {RA}\ndec = {DEC}\naors = [{LATE}, {EARLY}]\n")
    look_up = socket.getaddrinfo

    def loopback_only(host, *rest, **options):
        assert host == "127.0.0.1"
        return look_up(host, *rest, **options)

    def fetch(*arguments, manifest=manifest):
        status = main(["fetch", *map(str, [manifest] if manifest else []), *map(str, arguments)])
        printed = capsys.readouterr()
        return SimpleNamespace(status=status, out=printed.out, err=printed.err)

    with LoopbackArchive(holdings) as server:
        monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
        monkeypatch.setattr(client, "Client", functools.partial(client.Client, pause=0.001))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("POETLITE_ARCHIVE", server.url)
        monkeypatch.setenv("POETLITE_DATA", str(tmp_path / "data"))
        yield SimpleNamespace(
            server=server,
            fetch=fetch,
            manifest=manifest,
            served=tmp_path / "served",
            data=tmp_path / "data",
            home=tmp_path / "data/frames/star",
        )


def assert_complete(site, done):
    assert done.status == 0, done.err
    assert contents(site.home) == contents(site.served)
    assert resolve_manifest(site.manifest).warnings == ()


def test_gets_the_listed_aors_and_records_checksums(site):
    assert_complete(site, site.fetch())
    folder = site.home / f"r{EARLY}/ch1"
    rows = [row.split("  ") for row in (folder / "SHA256SUMS").read_text().splitlines()]
    assert len(rows) == 12
    assert all(hashlib.sha256((folder / name).read_bytes()).hexdigest() == v for v, name in rows)


def test_size_is_stated_before_anything_is_downloaded(site):
    done = site.fetch("--dry-run")
    assert f"24 files to get, about {24 * len(frame(LATE, 0)) / 1e6:.1f} MB" in done.out
    assert site.server.downloads() == []
    assert not site.data.exists()


def test_downloads_run_side_by_side(site):
    site.server.before_file = functools.partial(threading.Barrier(3).wait, 20)
    assert_complete(site, site.fetch("--jobs", 3, "--retries", 0))


@pytest.mark.parametrize("fault", [500, 502, 503, 429, "busy", "cut", "short", "page", "hang up"])
@pytest.mark.parametrize(
    "where", ["/SIA", f"{LINKED}/IRAC030000/r{EARLY}/ch1/bcd/", name_of(EARLY, 2)]
)
def test_passing_faults_are_retried(site, fault, where):
    site.server.faults[where] = [fault, fault]
    assert_complete(site, site.fetch())
    assert site.server.faults[where] == []


def test_files_come_from_the_addresses_that_the_search_gives(site):
    assert_complete(site, site.fetch())
    paths = [path for path, _ in site.server.requests if path.endswith(".fits")]
    assert len(paths) == 24 and all(path.startswith(LINKED) for path in paths)


@pytest.mark.parametrize(("closed", "indexed"), [(IBE, LINKED), (LINKED, IBE)])
def test_either_of_the_archives_two_routes_is_enough(site, closed, indexed):
    site.server.indexed, site.server.unsearched = indexed, lambda name: "_bunc" in name
    site.server.faults[closed] = [403] * 100
    assert_complete(site, site.fetch())


def test_a_file_that_failed_is_all_that_the_next_run_gets(site):
    name = name_of(EARLY, 2)
    site.server.faults[name] = ["cut", "cut"]
    failed = site.fetch("--retries", 0)
    assert failed.status == 1
    assert f"{name}: the transfer was cut" in failed.err
    assert not list(site.home.rglob(name))
    assert f"1 files of AOR {EARLY}" in resolve_manifest(site.manifest).warnings[0]
    site.server.requests.clear()
    assert_complete(site, site.fetch())
    assert site.server.downloads() == [name]


def test_a_left_over_part_does_no_harm(site):
    part = site.home / f"r{EARLY}/ch1/bcd/{name_of(EARLY, 2)}.part"
    part.parent.mkdir(parents=True)
    part.write_bytes(b"junk" * 100)
    assert_complete(site, site.fetch())


def test_a_changed_file_is_found_set_aside_and_replaced(site):
    site.fetch()
    [file] = site.home.rglob(name_of(LATE, 1))
    spoilt = file.read_bytes()[:5000] + b"oops" + file.read_bytes()[5004:]
    file.write_bytes(spoilt)
    checked = site.fetch("--check")
    assert checked.status == 2
    assert f"{file.name}: it has changed since its checksum" in checked.err
    site.server.requests.clear()
    assert site.fetch().status == 0
    assert site.server.downloads() == [file.name]
    assert file.read_bytes() == frame(LATE, 1)
    assert file.with_name(f"{file.name}.damaged").read_bytes() == spoilt
    assert site.fetch("--check").status == 0


def test_a_file_that_is_not_what_its_name_says_is_refused(site):
    (site.served / f"r{LATE}/ch1/bcd" / name_of(LATE, 3)).write_bytes(frame(OTHER, 3))
    done = site.fetch("--retries", 1)
    assert done.status == 1
    assert f"AORKEY = {OTHER}, but its name says {LATE}" in done.err
    assert len(contents(site.home)) == 23


def test_a_refusal_is_not_retried(site):
    site.server.faults[name_of(LATE, 3)] = [403, 403, 403]  # It has two addresses.
    done = site.fetch()
    assert (done.status, site.server.faults[name_of(LATE, 3)]) == (1, [403])
    assert "403 Forbidden" in done.err


def test_an_outage_ends_the_download_early(site, monkeypatch):
    monkeypatch.setattr(transfer, "_FAILURES_IN_A_ROW", 3)
    site.server.faults[".fits"] = [503] * 1000
    done = site.fetch("--jobs", 1)
    assert "Stopped after 3 files in a row" in done.err
    assert len(set(site.server.downloads())) < 10


def test_a_search_that_is_down_points_to_download_by_hand(site):
    site.server.faults["/SIA"] = ["page"] * 10
    done = site.fetch()
    assert done.status == 1
    assert "not a whole table" in done.err
    assert "--import" in done.err


def add_lines(site, text):
    site.manifest.write_text(site.manifest.read_text() + text)


def test_with_campaigns_the_index_stands_in_for_a_search_that_is_down(site):
    add_lines(site, 'campaigns = ["IRAC030000", "IRAC030100"]\n')
    site.server.faults["/SIA"] = [500] * 10
    done = site.fetch()
    assert_complete(site, done)
    assert "index pages were used" in done.err


@pytest.mark.parametrize("reports", [True, False])
@pytest.mark.parametrize("order", ["forward", "backward", "shuffled"])
def test_a_search_cut_silently_at_its_row_limit(site, monkeypatch, order, reports):
    monkeypatch.setattr(search, "_ROWS", 12)
    random = np.random.default_rng(3)
    site.server.order = {
        "forward": list,
        "backward": lambda rows: rows[::-1],
        "shuffled": lambda rows: [rows[k] for k in random.permutation(len(rows))],
    }[order]
    site.server.reports, site.server.indexed = reports, "nowhere"
    assert_complete(site, site.fetch())


@pytest.mark.parametrize(
    ("dates", "narrow"), [("2012-04-14, 2012-04-16", True), ("2015-01-01, 2015-01-02", False)]
)
def test_dates_narrow_the_search_and_wrong_ones_lose_nothing(site, dates, narrow):
    add_lines(site, f"dates = [{dates}]\n")
    assert_complete(site, site.fetch())
    spans = [query["TIME"].split() for path, query in site.server.requests if path == "/SIA"]
    assert (max(float(end) - float(start) for start, end in spans) < 10) == narrow


@pytest.mark.parametrize(
    ("ending", "said"),
    [
        ("error", "The query timed out"),
        (502, "502 Bad Gateway"),
        (504, "504 Gateway Timeout"),
        ("hang up", "dropped the connection"),
        ("cut", "not a whole table"),
    ],
)
def test_a_slow_search_is_split_and_not_repeated(site, ending, said):
    add_lines(site, "dates = [2012-04-14, 2012-04-16]\n")
    site.server.longest_span, site.server.too_slow = 1, ending
    assert_complete(site, site.fetch())
    spans = [query["TIME"] for path, query in site.server.requests if path == "/SIA"]
    assert len(set(spans)) == len(spans)
    site.server.longest_span = 0
    assert said in site.fetch().err


def test_a_busy_service_is_asked_the_same_again(site):
    site.server.faults["/SIA"] = ["busy"] * 3
    assert_complete(site, site.fetch())
    assert len({query["TIME"] for _, query in site.server.requests[:4]}) == 1


def test_rows_without_a_wavelength_are_found(site):
    site.server.wavelengths = False
    assert_complete(site, site.fetch())


@pytest.mark.parametrize("where", ["unlisted", "unsearched"])
@pytest.mark.parametrize(
    "hidden",
    [lambda name: name[20:] > "0000_0000_2_bcd.fits", lambda name: "_bcd" not in name],
    ids=["all but one", "companions"],
)
def test_files_left_out_of_the_index_or_the_search_are_found(site, where, hidden):
    setattr(site.server, where, hidden)
    assert_complete(site, site.fetch())


def test_exposures_left_out_of_both_are_counted(site):
    site.server.unlisted = site.server.unsearched = lambda name: f"{LATE}_0003" in name
    assert f"3 exposures of AOR {LATE}, but its quality report counts 4" in site.fetch().err


def test_only_the_exposures_asked_for_are_fetched(site):
    add_lines(site, "exposures = [1, 2]\n")
    assert site.fetch().err.count("warning") == 0
    assert {name.split("_")[3] for name in site.server.downloads()} == {"0001", "0002"}
    checked = site.fetch("--check")
    assert (checked.status, checked.err) == (0, "")


def test_a_file_system_without_locks_gives_a_warning(site, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    done = site.fetch()
    assert_complete(site, done)
    assert "without locks" in done.err


def test_an_exposure_that_the_archive_lacks_is_no_fault(site):
    for file in site.served.rglob(f"*{LATE}_0001_*"):
        file.unlink()
    assert_complete(site, site.fetch())
    assert site.fetch("--check").status == 0


def test_an_unknown_aor_is_named_and_nothing_is_downloaded(site):
    site.manifest.write_text(site.manifest.read_text().replace("[", "[12345678, "))
    done = site.fetch()
    assert done.status == 2
    assert "no channel 1 frames of AOR 12345678 at" in done.err
    assert site.server.downloads() == []


def test_too_little_room_is_refused_first(site, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=500_000))
    done = site.fetch()
    assert (done.status, site.server.downloads()) == (2, [])
    assert "only 0.5 MB free" in done.err


def test_a_second_fetch_into_one_folder_is_refused(site):
    with transfer.locked(site.data):
        assert "Another fetch is writing" in site.fetch().err


@pytest.mark.parametrize("name", ["hd209458b_ch2", "wasp14b_ch1"])
def test_shipped_manifests_by_name_into_the_default_folder(site, name, tmp_path, monkeypatch):
    manifest = read_manifest(locate(name, "data_manifests"))
    place = {"channel": manifest.channel, "ra": manifest.ra, "dec": manifest.dec}
    site.server.holdings = [
        holding(tmp_path / name, "IRAC023400", aor, 55216.0 + k, exposures=1, **place)
        for k, aor in enumerate(manifest.aors)
    ]
    monkeypatch.delenv("POETLITE_DATA")
    monkeypatch.chdir(site.served)
    assert site.fetch(manifest=name).status == 0
    assert contents(site.served / "data" / manifest.folder) == contents(tmp_path / name)


@pytest.mark.parametrize("name", sorted(shipped_files("pipeline_configs")))
def test_every_shipped_config_gets_its_real_data_by_name(site, name, real_data):
    config = load_config(name, {"data.folder": site.data})
    visits = [visit.data for visit in (config, *config.visits.values()) if visit.data]
    if visits[0].manifest:
        assert read_manifest(locate(name, "data_manifests")).aors
        return
    wanted = [visit.lightcurve.relative_to(site.data) for visit in visits]
    if not all((real_data / file).exists() for file in wanted):
        assert site.fetch("--dry-run", manifest=name).out.count("1 file to get") == len(wanted)
        return
    serve_published(site, "lightcurves", real_data)
    assert site.fetch(manifest=name).status == 0
    assert {file.relative_to(site.data) for file in site.data.glob("*/*")} == set(wanted)
    assert site.fetch("--check", manifest=name).status == 0


def serve_published(site, name, real_data):
    for file in read_manifest(locate(name, "data_manifests")).files:
        path = urllib.parse.urlsplit(file.url).path
        site.server.other_files[path] = (real_data / file.file).read_bytes()


def test_the_response_curves(site, real_data):
    serve_published(site, "irac_response", real_data)
    assert site.fetch(manifest="irac_response").status == 0
    curves = sorted((site.data / "calibration/response").iterdir())
    assert len(curves) == 8
    assert np.loadtxt(curves[-1])[:, 0].mean() == pytest.approx(8, abs=0.5)


def test_the_real_transit_is_fetched_by_name(site, real_data):
    folder = real_data / "frames/hd189733_ch4/r20674048/ch4/bcd"
    site.server.holdings = [
        Holding("IRAC009100", 20674048, 4, folder, 300.1821, 22.7109, 54036.965, 3.17e-4)
    ]
    done = site.fetch("--dry-run", manifest="hd189733b_ch4")
    assert "480 files to get, about 13" in done.out


def test_the_public_light_curve_is_verified_by_its_git_hash(site):
    if not shutil.which("git"):
        pytest.skip("needs git, as the reference")
    table = b"time,flux\n1,2\n"
    blob = subprocess.check_output(["git", "hash-object", "--stdin"], input=table).decode().strip()
    with site.manifest.open("a") as file:
        file.write(f'[lightcurve]\nfile = "a.csv"\nurl = "{site.server.url}/a%20b.csv"\n')
        file.write(f'git_blob = "{blob}"\n')
    site.server.other_files["/a%20b.csv"] = table + b"3,4\n"
    assert f"not {blob}" in site.fetch("--lightcurve").err
    assert not (site.data / "a.csv").exists()
    assert site.fetch("--lightcurve", "--check").status == 2
    site.server.other_files["/a%20b.csv"] = table
    assert site.fetch("--lightcurve").status == 0
    assert (site.data / "a.csv").read_bytes() == table
    assert site.fetch("--lightcurve", "--check").status == 0


def zipped(folder, path):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in contents(folder).items():
            archive.writestr(f"{folder.name}/{name}", content)
    return path


def test_zip_files_and_gzipped_folders_are_imported_without_the_network(site, tmp_path):
    archive = zipped(site.served / f"r{EARLY}", tmp_path / "part-01.zip")
    (tmp_path / "flat").mkdir()
    for file in (site.served / f"r{LATE}").rglob("*.fits"):
        (tmp_path / "flat" / f"{file.name}.gz").write_bytes(gzip.compress(file.read_bytes(), 1))
    assert_complete(site, site.fetch("--import", archive, tmp_path / "flat", tmp_path / "older"))
    assert site.server.requests == []
    assert "0 files to get" in site.fetch().out


def test_a_tar_file_is_imported(site, tmp_path):
    archive = shutil.make_archive(tmp_path / "all", "gztar", site.served)
    assert_complete(site, site.fetch("--import", archive))


def test_faults_in_a_download_by_hand_are_named(site, tmp_path):
    folder = site.served / f"r{EARLY}/ch1/bcd"
    (folder / name_of(EARLY, 0)).write_bytes(frame(EARLY, 0)[:9000])
    for file in folder.glob("*_0002_*"):
        file.unlink()
    cut = zipped(site.served / f"r{LATE}", tmp_path / "cut.zip")
    cut.write_bytes(cut.read_bytes()[:-1000])
    done = site.fetch("--check", folder, cut)
    assert done.status == 2
    assert f"{name_of(EARLY, 0)}: it is truncated" in done.err
    assert f"{name_of(EARLY, 2)} is skipped in the numbering" in done.err
    assert "cut.zip is not a whole zip file" in done.err
    assert f"AOR {LATE}: no frames" in done.err
    assert not site.data.exists()


def test_a_flipped_bit_in_a_zip_file_is_found(site, tmp_path):
    archive = zipped(site.served, tmp_path / "all.zip")
    assert site.fetch("--check", archive, manifest=None).status == 0
    content = bytearray(archive.read_bytes())
    content[10_000] ^= 1
    archive.write_bytes(content)
    assert "CRC" in site.fetch("--check", archive, manifest=None).err


def test_real_frames_pass_the_check(site, real_data):
    folders = [real_data / "frames" / name for name in ("xo3_ch2", "hd209458_ch4", "full_array")]
    done = site.fetch("--check", *folders, manifest=None)
    assert done.status == 0, done.err
    assert "AOR 46466816, channel 2: 11 bcd" in done.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--jobs", 0], "1 to 32"),
        (["--retries", -1], "0 to 100"),
        (["--archive", "127.0.0.1"], "must begin with"),
        (["--lightcurve"], "offers no public light curve"),
        (["--check", "nowhere"], "no such folder"),
        (["--check"], "Get them with: poetlite fetch"),
    ],
)
def test_bad_usage(site, arguments, message):
    done = site.fetch(*arguments)
    assert done.status == 2
    assert message in done.err
