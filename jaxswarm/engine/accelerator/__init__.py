"""An accelerator's loop, which is shaped to launch few kernels and seldom wait for the host.

All small arrays of a run's state travel in one vector, so that one kernel updates them all. That
suits small batches. On an H200, a step of `pso` without it took half as long again for 50 runs, but
a tenth less for 5,000.
"""
