"""
Electricity suppliers: willingness to pay
=========================================

What would households pay for a local supplier, and who would switch to a new one?

As in the ``Electricity`` survey of R's mlogit, each household chooses twelve times among four
offers. The answers here are simulated, so we can hold the results against the truth. The vignette
on rail tickets has a real survey.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from statsmodels.discrete.conditional_models import ConditionalLogit

from mixreg import compare, em

# %%
# The survey
# ----------
# An offer has a price in cents per kWh and a contract length in years, and comes from the local
# utility, a well-known company or an unknown one. Bargain hunters care mostly for the price, and
# loyal customers for the name. Older households are more often loyal.

tastes = pd.DataFrame(
    {"bargain": [-1.2, -0.1, 0.6, 0.3], "loyal": [-0.5, -0.3, 2.5, 1.5]},
    index=["price", "years", "local", "known"],
)
rng = np.random.default_rng(0)
age = rng.uniform(20, 80, 360)
loyal = rng.random(360) < 1 / (1 + np.exp(3 - 0.05 * age))

rows = np.arange(360 * 12 * 4)
household, supplier = rows // 48, rng.choice(["local", "known", "unknown"], len(rows))
offers = pd.DataFrame({"household": household, "question": rows // 4, "age": age[household]})
offers["price"], offers["years"] = rng.integers(6, 10, len(rows)), rng.choice([0, 1, 5], len(rows))
offers["supplier"] = supplier
offers["local"], offers["known"] = 1 * (supplier == "local"), 1 * (supplier == "known")
utility = offers[tastes.index] @ tastes
utility = utility["loyal"].where(loyal[household], utility["bargain"]) + rng.gumbel(size=len(rows))
offers["chosen"] = 1 * (utility == utility.groupby(offers["question"]).transform("max"))

# %%
# Two kinds of household
# ----------------------
# ``groups`` names the choice sets, ``cluster_by`` keeps a household in one class, and
# ``concomitant`` lets age predict which.

formula = "chosen ~ 0 + price + years + local + known"
model = ConditionalLogit.from_formula(formula, offers, groups=offers["question"])
fit = em(model, latent=2, cluster_by="household", concomitant="~ age")
fit = fit.relabel(names=["Bargain hunters", "Loyal"])
logit = em(model, latent=1, cluster_by="household")

labels = {"years": "Contract years", "local": "Local", "known": "Well known"}
print(
    compare({"Logit": logit, "Latent classes": fit}, labels=labels | {"price": "Price"}, stars=True)
)

# %%
# The classes raise McFadden's rho-squared. The hit rate gains little from age alone, and more once
# a household's own choices tell its class.

print(pd.DataFrame({"Logit": logit.choice_fit(), "Latent classes": fit.choice_fit()}))

# %%
# Willingness to pay
# ------------------
# In cents per kWh, with Krinsky and Robb's intervals. For the local utility the truth is 0.5 among
# bargain hunters and 5 among the loyal.

print(compare(fit.wtp("price", method="krinsky_robb"), labels=labels, intervals=True, digits=2))

# %%
# Who is loyal?
# -------------

fit.plot("membership", x="age")
plt.show()

# %%
# Price elasticities
# ------------------
# Bargain hunters respond much more to a price than the loyal do.

print(compare(fit.elasticities("price", by="supplier"), digits=2))

# %%
# A newcomer
# ----------
# The local utility charges 9 cents and a well-known rival 8. An unknown company enters at 6. Each
# household is one choice set, and a scenario needs no choices.

households = pd.DataFrame({"market": range(360), "age": age, "years": 0, "local": 0, "known": 0})
today = pd.concat(
    [
        households.assign(supplier="local", price=9, local=1),
        households.assign(supplier="known", price=8, known=1),
    ]
)
entry = pd.concat([today, households.assign(supplier="newcomer", price=6)])
change = fit.scenario(today, entry, "price", groups="market", by="supplier")
print(compare(change.shares, title="Market shares"))
print(compare(change.surplus, title="Gain in consumer surplus, in cents per kWh", digits=2))

# %%
# Each of these tables can go into a paper with ``save("table.tex")`` or ``save("table.docx")``.
