"""The dashboard's own folders and files: uploads, samples and versioned JSON."""
