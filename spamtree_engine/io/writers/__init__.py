"""Each format of maps has a module. Each has `write(maps: Tiled, path)`, which holds no more
than one tile at a time."""
