"""The parts from which several steps are built."""
