"""Pictures as cameras and editors save them, and the blurs of ``mprodx deblur``."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mprodx._cli import main
from mprodx._files.images import read_image
from mprodx.imaging import Blur, deblur

tifffile, Image = pytest.importorskip("tifffile"), pytest.importorskip("PIL.Image")
PngInfo = pytest.importorskip("PIL.PngImagePlugin").PngInfo
PIXELS = np.kron(np.random.default_rng(0).integers(256, size=(4, 5, 3)), np.ones((7, 7, 1))).astype(
    "u1"
)
UNCHANGED = "--sigma 0.01 --lam 0"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(PIXELS).save("a.png")


def run(line):
    return main(line.split())


def pixels_of(name):
    return read_image(Path(name)).pixels


@pytest.mark.parametrize("mode", ["rgb", "palette"])
def test_a_tiff_with_a_thumbnail_first(mode):
    colours = np.arange(256, dtype="u2") * np.full((3, 1), 257, "u2")
    main_page = {"data": PIXELS} if mode == "rgb" else {"data": PIXELS[..., 0], "colormap": colours}
    with tifffile.TiffWriter("a.tif") as tiff:
        tiff.write(PIXELS[::4, ::4], subfiletype=1)
        tiff.write(**main_page, photometric=mode)
    assert_array_equal(pixels_of("a.tif")[..., 0], PIXELS[..., 0])


@pytest.mark.parametrize("lists_one_frame", [False, True])
def test_an_imagej_stack_is_refused(lists_one_frame):
    tifffile.imwrite("a.tif", np.zeros((5, 9, 9), "u1"), imagej=True, truncate=lists_one_frame)
    with pytest.raises(ValueError, match="several pages or frames"):
        pixels_of("a.tif")


def test_an_unspecified_extra_sample_is_not_alpha():
    tifffile.imwrite(
        "a.tif", np.dstack([PIXELS, 0 * PIXELS[..., 0]]), photometric="rgb", extrasamples=[0]
    )
    with pytest.warns(UserWarning, match="unknown meaning"):
        assert_array_equal(pixels_of("a.tif"), PIXELS)


@pytest.mark.parametrize(
    ("name", "kind"), [("b.jpg", "PNG"), ("b", "TIFF"), ("b.bmp", "BMP"), ("b.webp", "WEBP")]
)
def test_the_content_decides(name, kind):
    Image.fromarray(PIXELS).save(name, kind, **({"lossless": True} if kind == "WEBP" else {}))
    assert run(f"deblur {name} -o out.{kind} {UNCHANGED}") == 0
    assert_array_equal(pixels_of(f"out.{kind}"), PIXELS)


def test_gamma_primaries_and_resolution_are_kept():
    chunks = PngInfo()
    chunks.add(b"gAMA", struct.pack(">I", 55555))
    chunks.add(b"cHRM", struct.pack(">8I", *range(30000, 30008)))
    Image.fromarray(PIXELS).save("0.png", pnginfo=chunks, dpi=(300, 150))
    for source, target in (
        ("0.png", "1.png"),
        ("1.png", "2.tif"),
        ("2.tif", "3.jfif"),
        ("3.jfif", "4.png"),
    ):
        assert run(f"deblur {source} -o {target} {UNCHANGED}") == 0
        with Image.open(target) as image:
            assert_allclose(np.array(image.info["dpi"], float), (300, 150), 1e-3)
    with Image.open("0.png") as before, Image.open("1.png") as after:
        assert before.info == after.info and after.info["gamma"] == 0.55555


@pytest.mark.parametrize("blur", ["--sigma 2", "--disk 3 --method tv"])
def test_a_cut_out_gets_no_rings(blur):
    cut = np.zeros((40, 40, 4), "u1")
    cut[10:30, 12:33] = 200, 150, 90, 255
    Image.fromarray(cut).save("cut.png")
    assert run(f"deblur cut.png -o out.png {blur}") == 0
    assert_array_equal(pixels_of("out.png"), cut)


@pytest.mark.parametrize(
    ("flags", "blur"),
    [
        ("--motion 5 -30", Blur.motion(5, -30)),
        ("--disk 2 --boundary periodic", Blur.disk(2, boundary="periodic")),
        ("--psf k.png", Blur.from_psf([[0.25, 0], [0.25, 0.5]])),
        ("--psf k.csv", Blur.from_psf([[0.25, 0], [0.25, 0.5]])),
        ("--sigma 1", Blur.gaussian(1)),
    ],
)
@pytest.mark.parametrize("method", ["smooth", "tv"])
def test_each_blur_and_passing_lam_back(flags, blur, method, capsys):
    Image.fromarray(np.array([[100, 0], [100, 200]], "u1")).save("k.png")
    Path("k.csv").write_text("1,0\n1,2")
    assert run(f"deblur a.png -o 1.png {flags} --method {method}") == 0
    assert_array_equal(pixels_of("1.png"), deblur(PIXELS, blur, method=method))
    lams = capsys.readouterr().out.split("lam ")[1]
    assert run(f"deblur --lam {lams} a.png -o 2.png {flags} --method {method} --json") == 0
    assert json.loads(capsys.readouterr().out)["lam"] == [*map(float, lams.split())]
    assert_array_equal(pixels_of("2.png"), pixels_of("1.png"))


@pytest.mark.parametrize(
    ("text", "message"), [("1,nan", "has nan"), ("1,-1", "sums to zero"), ("1\n" * 99, "fit in")]
)
def test_bad_kernels(text, message, capsys):
    Path("k.csv").write_text(text)
    assert run("deblur a.png -o out.png --psf k.csv") == 2 and message in capsys.readouterr().err


@pytest.mark.filterwarnings("default:most of the blur")
@pytest.mark.parametrize(("ink", "paper"), [(255, 0), (255, 8), (0, 255)])
def test_a_kernel_with_a_background(ink, paper, capsys):
    Image.fromarray(np.where(np.pad(np.eye(5), 9), ink, paper).astype("u1")).save("k.png")
    assert run("deblur a.png -o out.png --psf k.png --lam 0.1") == 0
    assert ("should be black" in capsys.readouterr().err) == (paper > 0)


def test_a_decimal_comma_is_not_two_values(capsys):
    assert run("deblur a.png -o out.png --sigma 1 --lam 0,01") == 2
    assert "decimal points" in capsys.readouterr().err


def test_webp_keeps_hidden_colours_and_names_its_limit(rng, tmp_path):
    pixels = rng.integers(0, 256, (8, 8, 4), np.uint8)
    pixels[:4, :, 3] = 0
    Image.fromarray(pixels).save(tmp_path / "in.png")
    Image.fromarray(np.zeros((8, 16384), np.uint8)).save(tmp_path / "wide.png")
    flags = "--sigma", "1", "-o", str(tmp_path / "out.webp")
    assert main(["deblur", str(tmp_path / "in.png"), *flags]) == 0
    with Image.open(tmp_path / "out.webp") as written:
        assert np.array_equal(np.asarray(written)[:4], pixels[:4])
    assert main(["deblur", str(tmp_path / "wide.png"), *flags]) == 2
