"""These compiled passes up and down a tree never store w or its precision."""
