"""How strongly do 30 stock portfolios follow the market? Kenneth French's monthly returns, from 1964."""

import pyfixest as pf
from linearmodels.datasets import french

import mwinfer as mw

months = french.load().query("dates >= '1964'")
data = months.melt(["dates", "MktRF", "RF"], months.columns[6:], "portfolio", "returns")
data["excess"] = data["returns"] - data["RF"]
fit = pf.feols("excess ~ MktRF | portfolio", data)

habit = mw.Design("portfolio + dates", method="cgm")  # the usual two-way clustering
design = mw.Design(assignment="dates", small_sample="jackknife")
print(mw.vcov(fit, habit), mw.vcov(fit, design), sep="\n\n")
