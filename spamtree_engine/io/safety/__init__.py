"""What keeps a file from doing harm: limits on its size, confinement, and an isolated process."""
