"""``mprodx deblur``: undo a Gaussian blur of a picture."""

import argparse
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from .._files.images import FORMATS, read_image, writer_for
from .._files.output import replacing
from .._files.reading import by_extension
from .shared import given, output_paths

SUMMARY = "undo a Gaussian blur of a PNG, JPEG or TIFF picture"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True, help=", ".join(FORMATS))
    parser.add_argument("--compare", type=Path, metavar="FILE", help="also write before and after")
    blur = parser.add_argument_group("the blur")
    blur.add_argument("--sigma", type=float, required=True, help="its width in pixels")
    blur.add_argument("--bandwidth", type=int, help="(default: 4 sigma)")
    blur.add_argument("--boundary", help="reflect (the default), zero or periodic")
    blur.add_argument("--mixing", type=float, nargs="+", help="a weight for each channel")
    restoring = parser.add_argument_group("the restoration")
    restoring.add_argument("--method", default="smooth", help="smooth (the default) or two-step")
    restoring.add_argument("--lam", type=float, help="larger is smoother (default: automatic)")
    restoring.add_argument("--mu", type=float, help="for two-step (default: lam)")


def run(arguments: argparse.Namespace) -> None:
    paths = output_paths(arguments, "compare")
    with ExitStack() as stack:
        for path in paths:
            by_extension(path, FORMATS)
        files = [stack.enter_context(replacing(path, inputs=[arguments.input])) for path in paths]
        picture = read_image(arguments.input)
        writers = [writer_for(path, picture) for path in paths]

        from ..imaging import Blur, restore  # slow to import, so bad files are refused first

        blur = Blur.gaussian(arguments.sigma, **given(arguments, "bandwidth", "boundary", "mixing"))
        found = restore(picture.colours, blur, **given(arguments, "method", "lam", "mu"))
        after = np.dstack([found.image, picture.pixels[..., found.image.shape[2] :]])
        writers[0](files[0], picture._replace(pixels=after))
        if arguments.compare is not None:
            writers[1](files[1], picture._replace(pixels=np.hstack([picture.pixels, after])))
    chosen = f"lam {' '.join(f'{lam:.3g}' for lam in found.lam)}"
    chosen += "" if found.mu is None else f", mu {found.mu:.3g}"
    size = f"{after.shape[1]}x{after.shape[0]}"
    print(f"{arguments.output}: {size}, method {arguments.method}, {chosen}")
