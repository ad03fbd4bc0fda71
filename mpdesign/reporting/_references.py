"""The works that a methods section may cite, in alphabetical order."""

_WORKS = {
    "Anderson and Rubin 1949": "Anderson, T. W. and Rubin, H. (1949). Estimation of the parameters "
    "of a single equation in a complete system of stochastic equations. Annals of Mathematical "
    "Statistics, 20(1), 46-63.",
    "Atkinson 1982": "Atkinson, A. C. (1982). Optimum biased coin designs for sequential clinical "
    "trials with prognostic factors. Biometrika, 69(1), 61-67.",
    "Bai 2022": "Bai, Y. (2022). Optimality of matched-pair designs in randomized controlled "
    "trials. American Economic Review, 112(12). doi:10.1257/aer.20201856.",
    "Bai, Romano and Shaikh 2022": "Bai, Y., Romano, J. P. and Shaikh, A. M. (2022). Inference in "
    "experiments with matched pairs. Journal of the American Statistical Association, 117(540). "
    "doi:10.1080/01621459.2021.1883437.",
    "Benjamini, Krieger and Yekutieli 2006": "Benjamini, Y., Krieger, A. M. and Yekutieli, D. "
    "(2006). Adaptive linear step-up procedures that control the false discovery rate. "
    "Biometrika, 93(3), 491-507.",
    "Deville and Tillé 2004": "Deville, J.-C. and Tillé, Y. (2004). Efficient balanced sampling: "
    "the cube method. Biometrika, 91(4), 893-912.",
    "Greevy et al. 2004": "Greevy, R., Lu, B., Silber, J. H. and Rosenbaum, P. (2004). Optimal "
    "multivariate matching before randomization. Biostatistics, 5(2), 263-275.",
    "Holm 1979": "Holm, S. (1979). A simple sequentially rejective multiple test procedure. "
    "Scandinavian Journal of Statistics, 6(2), 65-70.",
    "Imbens and Angrist 1994": "Imbens, G. W. and Angrist, J. D. (1994). Identification and "
    "estimation of local average treatment effects. Econometrica, 62(2), 467-475.",
    "Lin 2013": "Lin, W. (2013). Agnostic notes on regression adjustments to experimental data: "
    "reexamining Freedman's critique. Annals of Applied Statistics, 7(1), 295-318.",
    "Morgan and Rubin 2012": "Morgan, K. L. and Rubin, D. B. (2012). Rerandomization to improve "
    "covariate balance in experiments. Annals of Statistics, 40(2), 1263-1282.",
    "Newcombe 1998": "Newcombe, R. G. (1998). Interval estimation for the difference between "
    "independent proportions: comparison of eleven methods. Statistics in Medicine, 17(8), "
    "873-890.",
    "Romano and Wolf 2005": "Romano, J. P. and Wolf, M. (2005). Stepwise multiple testing as "
    "formalized data snooping. Econometrica, 73(4), 1237-1282.",
}


def cited_in(paragraphs: list[str]) -> tuple[str, ...]:
    """Return the works that some paragraphs cite, as in "(Lin 2013; Bai 2022)"."""
    text = " ".join(paragraphs)
    return tuple(full for work, full in _WORKS.items() if f"{work})" in text or f"{work};" in text)
