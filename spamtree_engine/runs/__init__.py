"""Project files, run folders and the process that fills them."""
