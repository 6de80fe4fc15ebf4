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
        names = [author.rpartition(" ")[0] for author in authors.split(", ")]
        surnames = listing(names) if len(names) <= 3 else f"{names[0]} et al."
        return f"{surnames}, {year}" if year else surnames


SOURCES = {
    "barnard1999": Publication(
        "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with multiple imputation. Biometrika 86, 948–955."
    ),
    "bell2002": Publication(
        "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear regression with multi-stage "
        "samples. Survey Methodology 28, 169–181."
    ),
    "binder1983": Publication(
        "Binder DA (1983). On the variances of asymptotically normal estimators from complex surveys. International "
        "Statistical Review 51, 279–292."
    ),
    "breslow1993": Publication(
        "Breslow NE, Clayton DG (1993). Approximate inference in generalized linear mixed models. Journal of the "
        "American Statistical Association 88, 9–25."
    ),
    "by2014": Publication(
        "By K, Qaqish BF, Preisser JS, Perin J, Zink RC (2014). ORTH: R and SAS software for regression models of "
        "correlated binary data based on orthogonalized residuals and alternating logistic regressions. Computer "
        "Methods and Programs in Biomedicine 113, 557–568."
    ),
    "cameron2011": Publication(
        "Cameron AC, Gelbach JB, Miller DL (2011). Robust inference with multiway clustering. Journal of Business & "
        "Economic Statistics 29, 238–249."
    ),
    "carey1993": Publication(
        "Carey V, Zeger SL, Diggle P (1993). Modelling multivariate binary data with alternating logistic regressions. "
        "Biometrika 80, 517–526."
    ),
    "chaganty1999": Publication(
        "Chaganty NR, Shults J (1999). On eliminating the asymptotic bias in the quasi-least squares estimate of the "
        "correlation parameter. Journal of Statistical Planning and Inference 76, 145–161."
    ),
    "fay-graubard": Publication(
        "Fay MP, Graubard BI (2001). Small-sample adjustments for Wald-type tests using sandwich estimators. "
        "Biometrics 57, 1198–1206."
    ),
    "field2007": Publication(
        "Field CA, Welsh AH (2007). Bootstrapping clustered data. Journal of the Royal Statistical Society B 69, "
        "369–390."
    ),
    "firth1993": Publication("Firth D (1993). Bias reduction of maximum likelihood estimates. Biometrika 80, 27–38."),
    "fox1992": Publication(
        "Fox J, Monette G (1992). Generalized collinearity diagnostics. Journal of the American Statistical "
        "Association 87, 178–183."
    ),
    "galecki1994": Publication(
        "Galecki AT (1994). General class of covariance structures for two or more repeated factors in longitudinal "
        "data analysis. Communications in Statistics, Theory and Methods 23, 3105–3119."
    ),
    "heagerty1996": Publication(
        "Heagerty PJ, Zeger SL (1996). Marginal regression models for clustered ordinal measurements. Journal of the "
        "American Statistical Association 91, 1024–1036."
    ),
    "hin2009": Publication(
        "Hin LY, Wang YG (2009). Working-correlation-structure identification in generalized estimating equations. "
        "Statistics in Medicine 28, 642–658."
    ),
    "holm": Publication(
        "Holm S (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of Statistics 6, "
        "65–70."
    ),
    "kasza2019": Publication(
        "Kasza J, Hemming K, Hooper R, Matthews JNS, Forbes AB (2019). Impact of non-uniform correlation structure on "
        "sample size and power in multiple-period cluster randomised trials. Statistical Methods in Medical Research "
        "28, 703–716."
    ),
    "kauermann-carroll": Publication(
        "Kauermann G, Carroll RJ (2001). A note on the efficiency of sandwich covariance matrix estimation. Journal of "
        "the American Statistical Association 96, 1387–1396."
    ),
    "kramer1956": Publication(
        "Kramer CY (1956). Extension of multiple range tests to group means with unequal numbers of replications. "
        "Biometrics 12, 307–310."
    ),
    "le-cessie1994": Publication(
        "le Cessie S, van Houwelingen JC (1994). Logistic regression for correlated binary data. Applied Statistics "
        "43, 95–108."
    ),
    "li1991": Publication(
        "Li KH, Raghunathan TE, Rubin DB (1991). Large-sample significance levels from multiply imputed data using "
        "moment-based statistics and an F reference distribution. Journal of the American Statistical Association 86, "
        "1065–1073."
    ),
    "li2020": Publication(
        "Li F (2020). Design and analysis considerations for cohort stepped wedge cluster randomized trials with a "
        "decay correlation structure. Statistics in Medicine 39, 438–455."
    ),
    "liang1986": Publication(
        "Liang KY, Zeger SL (1986). Longitudinal data analysis using generalized linear models. Biometrika 73, 13–22."
    ),
    "liang1992": Publication(
        "Liang KY, Zeger SL, Qaqish B (1992). Multivariate regression analyses for categorical data. Journal of the "
        "Royal Statistical Society B 54, 3–40."
    ),
    "lipsitz1990": Publication(
        "Lipsitz SR, Laird NM, Harrington DP (1990). Using the jackknife to estimate the variance of regression "
        "estimators from repeated measures studies. Communications in Statistics: Theory and Methods 19, 821–845."
    ),
    "lipsitz1991": Publication(
        "Lipsitz SR, Laird NM, Harrington DP (1991). Generalized estimating equations for correlated binary data: "
        "using the odds ratio as a measure of association. Biometrika 78, 153–160."
    ),
    "maee": Publication(
        "Preisser JS, Lu B, Qaqish BF (2008). Finite sample adjustments in estimating equations and covariance "
        "estimators for intracluster correlations. Statistics in Medicine 27, 5764–5785."
    ),
    "mancl-derouen": Publication(
        "Mancl LA, DeRouen TA (2001). A covariance estimator for GEE with improved small-sample properties. Biometrics "
        "57, 126–134."
    ),
    "meng2023": Publication(
        "Meng C, Ryan M, Rathouz PJ, Turner EL, Preisser JS, Li F (2023). ORTH.Ord: an R package for analyzing "
        "correlated ordinal outcomes using alternating logistic regressions with orthogonalized residuals. Computer "
        "Methods and Programs in Biomedicine, doi:10.1016/j.cmpb.2023.107567."
    ),
    "miglioretti2007": Publication(
        "Miglioretti DL, Heagerty PJ (2007). Marginal modeling of nonnested multilevel data using standard software. "
        "American Journal of Epidemiology 165, 453–463."
    ),
    "mondol2019": Publication(
        "Mondol MH, Rahman MS (2019). Bias-reduced and separation-proof GEE with small or sparse longitudinal binary "
        "data. Statistics in Medicine 38, 2544–2560."
    ),
    "pan2001": Publication(
        "Pan W (2001). Akaike's information criterion in generalized estimating equations. Biometrics 57, 120–125."
    ),
    "preisser1996": Publication(
        "Preisser JS, Qaqish BF (1996). Deletion diagnostics for generalised estimating equations. Biometrika 83, "
        "551–562."
    ),
    "preisser2002": Publication(
        "Preisser JS, Lohman KK, Rathouz PJ (2002). Performance of weighted estimating equations for longitudinal "
        "binary data with drop-outs missing at random. Statistics in Medicine 21, 3035–3054."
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
    "reiter2007": Publication(
        "Reiter JP (2007). Small-sample degrees of freedom for multi-component significance tests with multiple "
        "imputation for missing data. Biometrika 94, 502–508."
    ),
    "robins1995": Publication(
        "Robins JM, Rotnitzky A, Zhao LP (1995). Analysis of semiparametric regression models for repeated outcomes in "
        "the presence of missing data. Journal of the American Statistical Association 90, 106–121."
    ),
    "rotnitzky1990": Publication(
        "Rotnitzky A, Jewell NP (1990). Hypothesis testing of regression parameters in semiparametric generalized "
        "linear models for cluster correlated data. Biometrika 77, 485–497."
    ),
    "rubin1987": Publication("Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley."),
    "searle1980": Publication(
        "Searle SR, Speed FM, Milliken GA (1980). Population marginal means in the linear model: an alternative to "
        "least squares means. The American Statistician 34, 216–221."
    ),
    "touloumis2013": Publication(
        "Touloumis A, Agresti A, Kateri M (2013). GEE for multinomial responses using a local odds ratios "
        "parameterization. Biometrics 69, 633–640."
    ),
    "williamson2003": Publication(
        "Williamson JM, Datta S, Satten GA (2003). Marginal analyses of clustered data when cluster size is "
        "informative. Biometrics 59, 36–42."
    ),
    "yan2004": Publication(
        "Yan J, Fine J (2004). Estimating equations for association structures. Statistics in Medicine 23, 859–874."
    ),
    "zhang-chan": Publication(
        "Zhang R, Chan KCG. Marginalizable conditional model for clustered ordinal data. Manuscript."
    ),
    "zheng2000": Publication(
        "Zheng B (2000). Summarizing the goodness of fit of generalized linear models for longitudinal data. "
        "Statistics in Medicine 19, 1265–1275."
    ),
    "zou2013": Publication(
        "Zou GY, Donner A (2013). Extension of the modified Poisson regression model to prospective studies with "
        "correlated binary data. Statistical Methods in Medical Research 22, 661–670."
    ),
}
