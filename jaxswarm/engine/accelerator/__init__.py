"""An accelerator's loop, which is shaped to launch few kernels and seldom wait for the host."""
