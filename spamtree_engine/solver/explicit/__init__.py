"""The paper's block algorithms, in which the latent field is explicit."""
