"""The works that a Methods text may cite."""

_WORKS = {
    "Apanasovich and Genton, 2010": "Apanasovich, T. V. and Genton, M. G. (2010). Cross-covariance"
    " functions for multivariate random fields based on latent dimensions. Biometrika, 97(1),"
    " 15–30.",
    "Kleiber and Nychka, 2012": "Kleiber, W. and Nychka, D. (2012). Nonstationary modeling for"
    " multivariate spatial processes. Journal of Multivariate Analysis, 112, 76–91.",
    "Minka, 2001": "Minka, T. P. (2001). Expectation propagation for approximate Bayesian"
    " inference. Proceedings of the 17th Conference on Uncertainty in Artificial Intelligence,"
    " 362–369.",
    "Peruzzi and Dunson, 2022": "Peruzzi, M. and Dunson, D. B. (2022). Spatial multivariate trees"
    " for big data Bayesian regression. Journal of Machine Learning Research, 23(17)."
    " arXiv:2012.00943.",
    "Varin et al., 2011": "Varin, C., Reid, N. and Firth, D. (2011). An overview of composite"
    " likelihood methods. Statistica Sinica, 21(1), 5–42.",
    "Vehtari et al., 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C."
    " (2021). Rank-normalization, folding, and localization: an improved R-hat for assessing"
    " convergence of MCMC. Bayesian Analysis, 16(2), 667–718.",
    "Vehtari et al., 2024": "Vehtari, A., Simpson, D., Gelman, A., Yao, Y. and Gabry, J. (2024)."
    " Pareto smoothed importance sampling. Journal of Machine Learning Research, 25(72).",
    "Wackernagel, 2003": "Wackernagel, H. (2003). Multivariate Geostatistics, 3rd edition."
    " Springer.",
}


def cited(text: str) -> list[str]:
    """Return the reference of each work that a text cites, in alphabetical order."""
    return [reference for citation, reference in _WORKS.items() if citation in text]
