"""Running an iteration: slice by slice, in step, accelerated, or as a refinement."""
