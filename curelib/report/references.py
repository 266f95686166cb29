"""The works to cite for the methods that a methods paragraph names."""

# Each work is cited if the paragraph holds the words that are its key.
_WORKS = {
    "multistate model": "Putter H, Fiocco M, Geskus RB. Tutorial in biostatistics: competing risks "
    "and multi-state models. Stat Med 2007;26:2389-2430.",
    "reverse Kaplan-Meier": "Schemper M, Smith TL. A note on quantifying follow-up in studies of "
    "failure time. Control Clin Trials 1996;17:343-346.",
    "the Kaplan-Meier method": "Kaplan EL, Meier P. Nonparametric estimation from incomplete "
    "observations. J Am Stat Assoc 1958;53:457-481.",
    "Aalen-Johansen": "Aalen OO, Johansen S. An empirical transition matrix for non-homogeneous "
    "Markov chains based on censored observations. Scand J Stat 1978;5:141-150.",
    "landmark Aalen-Johansen": "Putter H, Spitoni C. Non-parametric estimation of transition "
    "probabilities in non-Markov multi-state models: the landmark Aalen-Johansen estimator. Stat "
    "Methods Med Res 2018;27:2081-2092.",
    "Meira-Machado": "Meira-Machado L. Multi-state models for biomedical research: new "
    "contributions in statistical modelling, software development, and applications. Thesis, "
    "Universidade de Santiago de Compostela, 2005.",
    "Cox proportional": "Cox DR. Regression models and life-tables. J R Stat Soc B "
    "1972;34:187-220.",
    "Royston-Parmar": "Royston P, Parmar MKB. Flexible parametric proportional-hazards and "
    "proportional-odds models for censored survival data, with application to prognostic "
    "modelling and estimation of treatment effects. Stat Med 2002;21:2175-2197.",
    "Pohar Perme": "Pohar Perme M, Stare J, Estève J. On estimation in relative survival. "
    "Biometrics 2012;68:113-120.",
    "Cancer Survival Standard": "Corazziari I, Quinn M, Capocaccia R. Standard cancer patient "
    "population for age standardising survival ratios. Eur J Cancer 2004;40:2307-2316.",
    "Manevski": "Manevski D, Putter H, Pohar Perme M, Bonneville EF, Schetelig J, de Wreede LC. "
    "Integrating relative survival in multi-state models: a non-parametric approach. Stat Methods "
    "Med Res 2022;31:997-1012.",
    "Eilers and Marx": "Eilers PHC, Marx BD. Flexible smoothing with B-splines and penalties. Stat "
    "Sci 1996;11:89-121.",
    "sandwich estimator": "Lin DY, Wei LJ. The robust inference for the Cox proportional hazards "
    "model. J Am Stat Assoc 1989;84:1074-1078.",
    "Fine-Gray": "Fine JP, Gray RJ. A proportional hazards model for the subdistribution of a "
    "competing risk. J Am Stat Assoc 1999;94:496-509.",
    "Gray's test": "Gray RJ. A class of K-sample tests for comparing the cumulative incidence of a "
    "competing risk. Ann Stat 1988;16:1141-1154.",
    "seen at visits": "Kalbfleisch JD, Lawless JF. The analysis of panel data under a Markov "
    "assumption. J Am Stat Assoc 1985;80:863-871.",
    "zero-tail": "Sy JP, Taylor JMG. Estimation in a Cox proportional hazards cure model. "
    "Biometrics 2000;56:227-236.",
    "van Tinteren": "Jiang Y, van Tinteren H, Fiocco M. A general approach to fitting multistate "
    "cure models based on an extended-long-format data structure. Preprint.",
    "Beesley": "Beesley LJ, Taylor JMG. EM algorithms for fitting multistate cure models. "
    "Biostatistics 2019;20:416-432.",
    "Jacobs": "Jacobs SB. EM algorithm for missing event times in competing risk analysis. "
    "Bachelor thesis, Leiden University, 2021.",
    "profile likelihood": "Venzon DJ, Moolgavkar SH. A method for computing "
    "profile-likelihood-based confidence intervals. Appl Stat 1988;37:87-94.",
    "Self and Liang": "Self SG, Liang KY. Asymptotic properties of maximum likelihood estimators "
    "and likelihood ratio tests under nonstandard conditions. J Am Stat Assoc 1987;82:605-610.",
    "Gerds and Schumacher": "Gerds TA, Schumacher M. Consistent estimation of the expected Brier "
    "score in general survival models with right-censored event times. Biom J 2006;48:1029-1040.",
    "Blanche": "Blanche P, Dartigues JF, Jacqmin-Gadda H. Estimating and comparing time-dependent "
    "areas under receiver operating characteristic curves for censored event times with competing "
    "risks. Stat Med 2013;32:5381-5397.",
    "Rubin's rules": "Rubin DB. Multiple Imputation for Nonresponse in Surveys. Wiley, 1987.",
    "bootstrap": "Efron B, Tibshirani RJ. An Introduction to the Bootstrap. Chapman & Hall, 1993.",
}


def references(methods: str) -> list[str]:
    """In the order in which the paragraph comes to them."""
    named = sorted((words for words in _WORKS if words in methods), key=methods.index)
    return [_WORKS[words] for words in named]
