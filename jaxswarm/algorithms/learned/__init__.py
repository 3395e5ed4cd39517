"""The swarms that small networks steer, with their trained weights."""
