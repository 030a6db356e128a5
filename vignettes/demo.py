"""
A first analysis: who goes to the doctor?
=========================================

Does the price of care matter equally to everybody? One regression gives one answer for all. A
mixture gives each latent class its own.

The data are from the RAND Health Insurance Experiment, as statsmodels ships them. The response,
``mdvis``, counts outpatient visits in a year. A person can appear in several years, but this
extract has no person id, so the standard errors treat the rows as independent and are probably
too small. With an id, pass it as ``cluster_by``.
"""

import statsmodels.api as sm
import statsmodels.formula.api as smf

from mixreg import compare, select

# %%
# ``lncoins`` is the log of one plus the percentage of the bill that the patient pays, ``idp`` marks
# a plan with an individual deductible, ``physlm`` a physical limitation, and ``disea`` is an index
# of chronic diseases.

visits = sm.datasets.randhie.load_pandas().data
formula = "mdvis ~ lncoins + idp + physlm + disea"

# %%
# Choose the distribution and the number of classes together. The standard errors are robust,
# since no distribution fits such counts exactly.

models = {"Poisson": smf.poisson(formula, visits), "NB2": smf.negativebinomial(formula, visits)}
chosen = select(models, latent=[1, 2, 3], cov_type="robust")
print(chosen.table[["llf", "n_params", "bic", "entropy", "min_share"]].round(2))

# %%
# A lower BIC is better. One negative binomial class beats three Poisson classes, which mostly make
# up for overdispersion. Three negative binomial classes have the lowest BIC, but are too weakly
# separated for their standard errors, as ``chosen.table["warnings"]`` says. So read two.

fit = chosen.fits["NB2", 2]
print("\nOne negative binomial class beats three Poisson classes. BIC is lowest for three")
print("negative binomial classes, but they overlap too much for reliable standard errors.")
print("Here are two:\n")
print(fit.summary())

# %%
# Marginal effects are in visits a year, and ``dummy=True`` gives ``idp`` its change from 0 to 1.
# Compare them with those of one class more, to see which conclusions depend on the number of
# classes. That fit serves only as a check, since its standard errors are probably too small.

prices = ["lncoins", "idp"]
effects = {k: chosen.fits["NB2", k].margins(prices, dummy=True) for k in (2, 3)}
columns = {"2 classes": effects[2], "3 classes, as a check": effects[3]}
print()
print(compare(columns, digits=2, title="Effects of the price on visits a year"))
print("\nBoth fits find that a higher price cuts visits, and that some people ignore it.")
print("They disagree on how many do, so rely on the overall effects, not on the classes.")
