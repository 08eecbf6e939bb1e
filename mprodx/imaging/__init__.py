"""Blurring and deblurring images, under the DFT across the colour channels."""

from ._blur import Blur
from ._restore import Restoration, deblur, restore

__all__ = ["Blur", "Restoration", "deblur", "restore"]
