"""``mprodx deblur``: undo a known blur of a picture."""

import argparse
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from .._files.arrays import read_array
from .._files.image_writers import image_writer
from .._files.images import FORMATS, format_of, read_image
from .._files.output import replacing
from .._files.reading import as_dense, by_extension, note
from .._types import Array
from .._validation import as_numbers
from .shared import add_progress_argument, facts_of, given, input_paths, output_paths, progress
from .wording import NumberList, Summary

SUMMARY = "undo a Gaussian blur, camera shake, motion or defocus in a picture"
EPILOG = """\
It finds the X that minimises |blur(X) - picture|^2 plus lam times a penalty: the squared gradient
for smooth, and the total variation for tv. tv keeps edges sharper, and takes longer.

files:
  PNG, JPEG, TIFF, BMP and WebP. A kernel is a picture or an array file, and is scaled to sum to 1.

examples:
  mprodx deblur soft.jpg -o sharp.png --sigma 2
  mprodx deblur shaken.jpg -o sharp.png --psf kernel.png --method tv
  mprodx deblur photo.jpg -o sharp.png --motion 9 30 --linear-light"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True, help=", ".join(FORMATS))
    parser.add_argument("--compare", type=Path, metavar="FILE", help="also write before and after")
    blur = parser.add_argument_group("the blur")
    kind = blur.add_mutually_exclusive_group(required=True)
    kind.add_argument("--sigma", type=float, help="a Gaussian of this width, in pixels")
    kind.add_argument("--psf", type=Path, metavar="KERNEL", help="what one bright point becomes")
    kind.add_argument(
        "--motion",
        type=float,
        nargs=2,
        metavar=("LENGTH", "ANGLE"),
        help="a straight line, in pixels and degrees anticlockwise",
    )
    kind.add_argument("--disk", type=float, metavar="RADIUS", help="defocus")
    blur.add_argument("--bandwidth", type=int, help="for --sigma (default: 4 sigma)")
    blur.add_argument(
        "--boundary",
        help="reflect, zero, periodic or unknown (default: reflect for --sigma, or else unknown)",
    )
    blur.add_argument("--mixing", action=NumberList, nargs="+", help="a weight for each channel")
    restoring = parser.add_argument_group("the restoration")
    restoring.add_argument(
        "--method", default="smooth", help="smooth (the default), tv or two-step"
    )
    restoring.add_argument(
        "--lam",
        action=NumberList,
        help="larger is smoother: one value, or those that a run printed (default: automatic)",
    )
    restoring.add_argument("--mu", type=float, help="for two-step (default: lam)")
    restoring.add_argument(
        "--linear-light",
        action="store_true",
        help="work on light, and not on sRGB values; right for a photograph from a camera",
    )
    add_progress_argument(parser)


def _read_kernel(path: Path) -> Array:
    if format_of(path):
        picture = read_image(path)
        opacity = picture.pixels[..., -1] if picture.has_alpha else 1
        kernel = picture.colours.mean(axis=2) * opacity
        background = np.median(np.concatenate([kernel[[0, -1]], kernel.T[[0, -1]]], axis=None))
        if min(kernel.shape) > 3 and np.ptp(kernel) and background > kernel.mean() / 2:
            message = f"most of the blur in {path} is its background, which should be black"
            warnings.warn(message, stacklevel=1)
    else:
        kernel = as_numbers("the kernel", as_dense("the kernel", read_array(path, "K")))
    total = kernel.sum()
    is_usable = 1e-6 * np.abs(kernel).sum() < abs(total) < np.inf  # or else Blur says why not
    return np.asarray(kernel / total if is_usable else kernel)


def _make_blur(arguments: argparse.Namespace) -> Any:
    from ..imaging import Blur

    options = given(arguments, "boundary", "mixing")
    if arguments.sigma is not None:
        return Blur.gaussian(arguments.sigma, bandwidth=arguments.bandwidth, **options)
    if arguments.bandwidth is not None:
        raise ValueError("--bandwidth is given; it needs --sigma")
    if arguments.psf is not None:
        return Blur.from_psf(_read_kernel(arguments.psf), **options)
    if arguments.motion is not None:
        return Blur.motion(*arguments.motion, **options)
    return Blur.disk(arguments.disk, **options)


def run(arguments: argparse.Namespace) -> Summary:
    paths, inputs = output_paths(arguments, "compare"), input_paths(arguments.input, arguments.psf)
    with ExitStack() as stack:
        for path in paths:
            by_extension(path, FORMATS)
        files = [stack.enter_context(replacing(path, inputs=inputs)) for path in paths]
        picture = read_image(arguments.input)
        writers = [image_writer(path, picture) for path in paths]

        from ..imaging import restore  # slow to import, so bad files are refused first

        blur, options = _make_blur(arguments), given(arguments, "method", "mu", "linear_light")
        options["lam"] = None if arguments.lam == ["auto"] else arguments.lam
        options["observed"] = picture.pixels[..., -1] > 0 if picture.has_alpha else None
        with progress(arguments):
            found = restore(picture.colours, blur, **options)
        after = np.dstack([found.image, picture.pixels[..., found.image.shape[2] :]])
        writers[0](files[0], picture._replace(pixels=after))
        if arguments.compare is not None:
            writers[1](files[1], picture._replace(pixels=np.hstack([picture.pixels, after])))
    chosen = f"lam {' '.join(f'{lam:g}' for lam in found.lam)}"
    chosen += "" if found.mu is None else f", mu {found.mu:g}"
    text = f"{after.shape[1]}x{after.shape[0]}, method {arguments.method}, {chosen}"
    facts = facts_of(arguments.output, after, method=arguments.method, lam=found.lam, mu=found.mu)
    if picture.camera and not arguments.linear_light:
        note(
            f"{arguments.input} is from a camera ({picture.camera}); "
            "if the blur is too, add --linear-light"
        )
    return Summary(f"{arguments.output}: {text}", facts)
