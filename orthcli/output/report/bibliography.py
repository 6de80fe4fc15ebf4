"""The sources that a report cites. docs/bibliography.md lists each of them too."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Publication:
    """A publication: as it is cited in a sentence, and in full."""

    cited: str
    reference: str


SOURCES = {
    "bell2002": Publication(
        "Bell and McCaffrey, 2002",
        "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear regression with multi-stage "
        "samples. Survey Methodology 28, 169–181.",
    ),
    "chaganty1999": Publication(
        "Chaganty and Shults, 1999",
        "Chaganty NR, Shults J (1999). On eliminating the asymptotic bias in the quasi-least squares estimate of the "
        "correlation parameter. Journal of Statistical Planning and Inference 76, 145–161.",
    ),
    "fay-graubard": Publication(
        "Fay and Graubard, 2001",
        "Fay MP, Graubard BI (2001). Small-sample adjustments for Wald-type tests using sandwich estimators. "
        "Biometrics 57, 1198–1206.",
    ),
    "heagerty1996": Publication(
        "Heagerty and Zeger, 1996",
        "Heagerty PJ, Zeger SL (1996). Marginal regression models for clustered ordinal measurements. Journal of the "
        "American Statistical Association 91, 1024–1036.",
    ),
    "kauermann-carroll": Publication(
        "Kauermann and Carroll, 2001",
        "Kauermann G, Carroll RJ (2001). A note on the efficiency of sandwich covariance matrix estimation. Journal "
        "of the American Statistical Association 96, 1387–1396.",
    ),
    "liang1986": Publication(
        "Liang and Zeger, 1986",
        "Liang KY, Zeger SL (1986). Longitudinal data analysis using generalized linear models. Biometrika 73, 13–22.",
    ),
    "liang1992": Publication(
        "Liang, Zeger and Qaqish, 1992",
        "Liang KY, Zeger SL, Qaqish B (1992). Multivariate regression analyses for categorical data. Journal of the "
        "Royal Statistical Society B 54, 3–40.",
    ),
    "maee": Publication(
        "Preisser, Lu and Qaqish, 2008",
        "Preisser JS, Lu B, Qaqish BF (2008). Finite sample adjustments in estimating equations and covariance "
        "estimators for intracluster correlations. Statistics in Medicine 27, 5764–5785.",
    ),
    "mancl-derouen": Publication(
        "Mancl and DeRouen, 2001",
        "Mancl LA, DeRouen TA (2001). A covariance estimator for GEE with improved small-sample properties. "
        "Biometrics 57, 126–134.",
    ),
    "preisser1996": Publication(
        "Preisser and Qaqish, 1996",
        "Preisser JS, Qaqish BF (1996). Deletion diagnostics for generalised estimating equations. Biometrika 83, "
        "551–562.",
    ),
    "prentice1988": Publication(
        "Prentice, 1988",
        "Prentice RL (1988). Correlated binary regression with covariates specific to each binary observation. "
        "Biometrics 44, 1033–1048.",
    ),
    "prentice1991": Publication(
        "Prentice and Zhao, 1991",
        "Prentice RL, Zhao LP (1991). Estimating equations for parameters in means and covariances of multivariate "
        "discrete and continuous responses. Biometrics 47, 825–839.",
    ),
    "qaqish2012": Publication(
        "Qaqish, Zink and Preisser, 2012",
        "Qaqish BF, Zink RC, Preisser JS (2012). Orthogonalized residuals for estimation of marginally specified "
        "association parameters in multivariate binary data. Scandinavian Journal of Statistics 39, 515–527.",
    ),
    "touloumis2013": Publication(
        "Touloumis, Agresti and Kateri, 2013",
        "Touloumis A, Agresti A, Kateri M (2013). GEE for multinomial responses using a local odds ratios "
        "parameterization. Biometrics 69, 633–640.",
    ),
    "yan2004": Publication(
        "Yan and Fine, 2004",
        "Yan J, Fine J (2004). Estimating equations for association structures. Statistics in Medicine 23, 859–874.",
    ),
    "zhang-chan": Publication(
        "Zhang and Chan",
        "Zhang R, Chan KCG. Marginalizable conditional model for clustered ordinal data. Manuscript.",
    ),
}
