"""The interface of everything that solves, the wrappers for any equation, and the verdict."""
