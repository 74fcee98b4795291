"""What a page holds and does, apart from how it looks. None of it needs a browser."""
