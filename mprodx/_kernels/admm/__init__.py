"""The elementwise passes of deblurring and of low-rank recovery."""
