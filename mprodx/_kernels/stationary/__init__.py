"""The paper's iteration. `system.pyx` has its two lines."""
