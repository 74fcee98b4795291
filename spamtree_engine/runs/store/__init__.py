"""What is stored: the project file, the run folder and their formats."""
