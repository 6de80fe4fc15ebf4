"""The sources that a report cites. docs/bibliography.md lists each of them too."""

from dataclasses import dataclass

from orthcli.errors import listing


@dataclass(frozen=True)
class Publication:
    """A publication, by its full reference."""

    reference: str

    @property
    def cited(self) -> str:
        """Its authors' surnames and its year, if it has one, as a sentence cites it."""
        authors, _, year = self.reference.partition(".")[0].removesuffix(")").partition(" (")
        surnames = listing(author.rpartition(" ")[0] for author in authors.split(", "))
        return f"{surnames}, {year}" if year else surnames


SOURCES = {
    "bell2002": Publication(
        "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear regression with multi-stage "
        "samples. Survey Methodology 28, 169–181."
    ),
    "chaganty1999": Publication(
        "Chaganty NR, Shults J (1999). On eliminating the asymptotic bias in the quasi-least squares estimate of the "
        "correlation parameter. Journal of Statistical Planning and Inference 76, 145–161."
    ),
    "fay-graubard": Publication(
        "Fay MP, Graubard BI (2001). Small-sample adjustments for Wald-type tests using sandwich estimators. "
        "Biometrics 57, 1198–1206."
    ),
    "heagerty1996": Publication(
        "Heagerty PJ, Zeger SL (1996). Marginal regression models for clustered ordinal measurements. Journal of the "
        "American Statistical Association 91, 1024–1036."
    ),
    "kauermann-carroll": Publication(
        "Kauermann G, Carroll RJ (2001). A note on the efficiency of sandwich covariance matrix estimation. Journal "
        "of the American Statistical Association 96, 1387–1396."
    ),
    "liang1986": Publication(
        "Liang KY, Zeger SL (1986). Longitudinal data analysis using generalized linear models. Biometrika 73, 13–22."
    ),
    "liang1992": Publication(
        "Liang KY, Zeger SL, Qaqish B (1992). Multivariate regression analyses for categorical data. Journal of the "
        "Royal Statistical Society B 54, 3–40."
    ),
    "maee": Publication(
        "Preisser JS, Lu B, Qaqish BF (2008). Finite sample adjustments in estimating equations and covariance "
        "estimators for intracluster correlations. Statistics in Medicine 27, 5764–5785."
    ),
    "mancl-derouen": Publication(
        "Mancl LA, DeRouen TA (2001). A covariance estimator for GEE with improved small-sample properties. "
        "Biometrics 57, 126–134."
    ),
    "preisser1996": Publication(
        "Preisser JS, Qaqish BF (1996). Deletion diagnostics for generalised estimating equations. Biometrika 83, "
        "551–562."
    ),
    "prentice1988": Publication(
        "Prentice RL (1988). Correlated binary regression with covariates specific to each binary observation. "
        "Biometrics 44, 1033–1048."
    ),
    "prentice1991": Publication(
        "Prentice RL, Zhao LP (1991). Estimating equations for parameters in means and covariances of multivariate "
        "discrete and continuous responses. Biometrics 47, 825–839."
    ),
    "qaqish2012": Publication(
        "Qaqish BF, Zink RC, Preisser JS (2012). Orthogonalized residuals for estimation of marginally specified "
        "association parameters in multivariate binary data. Scandinavian Journal of Statistics 39, 515–527."
    ),
    "touloumis2013": Publication(
        "Touloumis A, Agresti A, Kateri M (2013). GEE for multinomial responses using a local odds ratios "
        "parameterization. Biometrics 69, 633–640."
    ),
    "yan2004": Publication(
        "Yan J, Fine J (2004). Estimating equations for association structures. Statistics in Medicine 23, 859–874."
    ),
    "zhang-chan": Publication(
        "Zhang R, Chan KCG. Marginalizable conditional model for clustered ordinal data. Manuscript."
    ),
}
