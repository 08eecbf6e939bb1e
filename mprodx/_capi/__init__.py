"""The C interface, which mprodx.h declares."""
