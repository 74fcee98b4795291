"""This package holds what all formats of rows share: headers, numbers, dates and coordinates."""
