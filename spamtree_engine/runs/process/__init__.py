"""This package has the process that fills a run folder: its worker, queue and journal."""
