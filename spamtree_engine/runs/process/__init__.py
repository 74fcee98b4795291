"""The process that fills a run folder: its worker, its queue and its journal."""
