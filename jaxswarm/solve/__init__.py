"""Many runs at once, in compiled chunks, behind `minimize`."""
