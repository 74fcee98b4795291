"""These are the paper's block algorithms, which store w and its sparse precision."""
