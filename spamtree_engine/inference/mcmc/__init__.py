"""These samplers draw from the exact posterior."""
