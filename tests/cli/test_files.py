"""The files that users have, good and bad."""

import pickle
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import mprodx as mx
from mprodx._cli import main
from mprodx._files.arrays import read_array
from mprodx._files.images import read_image
from mprodx._files.reading import as_dense
from mprodx.imaging import Blur, deblur

h5py, tifffile = pytest.importorskip("h5py"), pytest.importorskip("tifffile")
Image, imagecodecs = pytest.importorskip("PIL.Image"), pytest.importorskip("imagecodecs")
A, B, C, X = mx.gallery.diagonally_dominant(4, 3, 2, M="dct", dtype=complex)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read_dense(path, name):
    return as_dense(name, read_array(path, name))


def run(line):
    return main(line.split())


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.rec.fromarrays([array.real.T, array.imag.T], names="real,imag")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("name", ["classic.MAT", "hdf5.mat"])
def test_mat_problems(name):
    with open("classic.MAT", "wb") as file:
        scipy.io.savemat(file, {"a": A, "B": B, "C": C, "M": "dct", "notes": {"x": 1}})
    save_v73("hdf5.mat", A=A, b=B, C=C, M=mx.Transform("dct", 2).matrix)
    assert run(f"solve {name} -o x.mat") == 0
    assert_allclose(scipy.io.loadmat("x.mat")["X"], X)


MARKET = "%%MatrixMarket matrix coordinate {} general\n% é\n1 2 1\n1 2 {}"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_matrix_market_as_editors_and_fortran_write_it(encoding, newline):
    Path("a.MTX").write_text(MARKET.format("real", "2.5D2"), encoding, newline=newline)
    assert_array_equal(read_dense(Path("a.MTX"), "A"), [[0, 250]])


@pytest.mark.parametrize("entry", [("real", "2,5"), ("real", "2.5 7"), ("integer", "2.5")])
def test_no_number_is_half_read(entry):
    Path("a.mtx").write_text(MARKET.format(*entry), "utf-8")
    with pytest.raises(ValueError, match=r"a\.mtx"):
        read_array(Path("a.mtx"), "A")


def test_a_dropped_trailing_axis():
    scipy.io.savemat("a.mat", {"A": scipy.sparse.csc_matrix([[2.0, 0], [1, 1]])}, format="4")
    np.save("c.npy", np.reshape([2, 3], (2, 1, 1)))
    assert run("solve a.mat none c.npy -o x.npy") == 0
    assert_array_equal(np.load("x.npy"), [[[1]], [[2]]])


def test_public_mat_files(data):
    circle = np.exp(1j * np.pi / 4 * np.arange(9))[np.newaxis]
    sparse = np.array([[1.0, 2, 3, 4, 5], [2, 0, 0, 0, 0], [3, 0, 0, 0, 0]])
    expected = {
        "test3dmatrix": np.arange(1.0, 25).reshape(2, 3, 4, order="F"),
        "testcomplex": circle,
        "testsparse": sparse,
        "testsparsecomplex": sparse + 1j * (sparse == 1),
    }
    for path in (data / "mat/v4_v7").iterdir():
        found, wanted = read_dense(path, "A"), expected[path.name.split("_")[0]]
        assert (found.shape, found.dtype.kind) == (wanted.shape, wanted.dtype.kind)
        assert_allclose(found, wanted, atol=1e-15)
    for path in (data / "mat/v7.3").iterdir():
        twin = data / "mat/v7_twins" / path.name
        for name, *_ in scipy.io.whosmat(twin):
            found, wanted = read_dense(path, name), read_dense(twin, name)
            assert found.shape == wanted.shape
            assert_array_equal(found, wanted)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_depth_alpha_and_profile_are_kept(rng, dtype, channels, capsys):
    pixels = rng.integers(np.iinfo(dtype).max, size=(9, 11, channels), dtype=dtype)
    colours, profile = 3 if channels > 2 else 1, b"a profile" * 20
    options = {"extrasamples": [2] * (channels - colours), "iccprofile": profile}
    options |= {"planarconfig": "contig"} if channels > 1 else {}
    tifffile.imwrite("0.tif", pixels.squeeze(), photometric=1 + (colours == 3), **options)
    assert run("deblur 0.tif -o 1.PNG --sigma 1 --lam 0.1 --compare both.tiff") == 0
    assert "lam 0.1" in capsys.readouterr().out
    assert run("deblur 1.PNG -o 2.tif --sigma 0.01 --lam 0") == 0
    expected = pixels.copy()
    expected[..., :colours] = deblur(
        pixels[..., :colours],
        Blur.gaussian(1),
        lam=0.1,
        observed=pixels[..., -1] > 0 if channels > colours else None,
    )
    with tifffile.TiffFile("2.tif") as tiff:
        assert_array_equal(tiff.asarray(), expected.squeeze(), strict=True)
        assert tiff.pages[0].tags["InterColorProfile"].value == profile
    assert_array_equal(tifffile.imread("both.tiff"), np.hstack([pixels, expected]).squeeze())


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(("name", "mode"), [("a.png", "RGB"), ("a.tif", "RGB"), ("a.tif", "P")])
def test_orientation(rng, orientation, name, mode):
    image, exif = Image.fromarray(rng.integers(256, size=(4, 6, 3), dtype="u1")), Image.Exif()
    exif[274] = orientation
    image.convert(mode).save(name, exif=exif)
    a = np.asarray(image.convert(mode).convert("RGB"))
    turned = [a, a[:, ::-1], np.rot90(a, 2), a[::-1], a.swapaxes(0, 1), np.rot90(a, -1)]
    turned += [np.rot90(a, 2).swapaxes(0, 1), np.rot90(a)]
    assert_array_equal(read_image(Path(name)).pixels, turned[orientation - 1])


def test_public_images(data, capsys):
    images = data / "images"
    for path in images.glob("*/*.*"):
        assert main(["deblur", str(path), "-o", "out.png", "--sigma", "1"]) == 0
        before, after = read_image(path).pixels, read_image(Path("out.png")).pixels
        assert (after.shape, after.dtype) == (before.shape, before.dtype)
        assert (after.dtype == np.uint16) == ("16" in path.name)
    assert capsys.readouterr().err == ""
    for path in images.glob("pngsuite/basi*"):
        twin = path.with_name(path.name.replace("basi", "basn"))
        assert_array_equal(read_image(path).pixels, read_image(twin).pixels)
    first, *others = (read_image(path).pixels / 1.0 for path in sorted(images.glob("exif/*")))
    assert first.shape == (450, 600, 3)
    assert all(np.abs(other - first).mean() < 5 for other in others)


@pytest.mark.parametrize("suffix", ["npy", "npz", "mtx", "mat", "png", "jpg", "tif"])
@pytest.mark.parametrize("fault", ["truncated", "empty", "mislabelled", "pickled"])
def test_bad_files(rng, suffix, fault, capfd):
    path, array = Path(f"bad.{suffix}"), rng.integers(256, size=(40, 40), dtype="u1")
    savers = {"npy": np.save, "npz": np.savez, "mtx": scipy.io.mmwrite}
    savers["mat"] = lambda name, array: scipy.io.savemat(name, {"A": array})
    savers.get(suffix, lambda name, array: Image.fromarray(array).save(name))(str(path), array)
    whole = path.read_bytes()
    other = imagecodecs.png_encode(array) if suffix in savers else b"%PDF-1.7" + whole
    faults = {"truncated": whole[: len(whole) // 2], "empty": b"", "mislabelled": other}
    path.write_bytes(faults.get(fault, pickle.dumps(array)))
    solve, restore = f"solve {path} none {path} -o x.npy", f"deblur {path} -o x.png --sigma 1"
    assert run(solve if suffix in savers else restore) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert path.name in line
    assert list(Path().iterdir()) == [path]


def test_huge_files_are_refused_from_their_headers(capsys):
    with open("a.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)}
        np.lib.format.write_array_header_1_0(file, header)
    Path("a.mtx").write_text("%%MatrixMarket matrix array real general\n9999999 9999999\n1\n")
    Path("a.mat").write_bytes(struct.pack("<5i", 0, 10**6, 10**6, 0, 2) + b"A\0" + bytes(200))
    save_v73("b.mat")
    with h5py.File("b.mat", "r+") as file:
        file.create_dataset("A", (10**7, 10**7), float, chunks=True).attrs["MATLAB_class"] = (
            "double"
        )
    for name in "a.npy", "a.mtx", "a.mat", "b.mat":
        assert run(f"check {name} none") == 2
        assert "GB of memory" in capsys.readouterr().err

    png = bytearray(imagecodecs.png_encode(np.zeros((1, 1), "u1")))
    png[16:24] = struct.pack(">2I", 20000, 12501)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    Path("a.png").write_bytes(png)
    assert run("deblur a.png -o x.png --sigma 1") == 2
    assert "250 megapixels" in capsys.readouterr().err


def test_an_interrupted_write_leaves_the_earlier_output(monkeypatch):
    def interrupted(file, **arrays):
        file.write(b"half")
        raise KeyboardInterrupt

    np.savez("p.npz", A=A, B=B, C=C)
    Path("x.npz").write_text("earlier")
    monkeypatch.setattr(np, "savez", interrupted)
    assert run("solve p.npz -o x.npz") == 130
    assert Path("x.npz").read_text() == "earlier"
    assert len(list(Path().iterdir())) == 2
