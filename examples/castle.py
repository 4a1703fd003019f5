"""Did castle-doctrine laws change homicide rates? Cheng and Hoekstra's panel of all 50 states, 2000-2010."""

import pyfixest as pf
from causaldata import castle

import mwinfer as mw

data = castle.load_pandas().data
# Measured before any law passed, so the laws cannot have affected it.
data["homicide_2000"] = data.sort_values("year").groupby("sid")["l_homicide"].transform("first")

# States chose the law, and every state is observed.
design = mw.Design(["sid", "year"], assignment="sid", attributes="homicide_2000", population=1)
fit = pf.feols("l_homicide ~ post | sid + year", data, vcov=design)

mw.vcov(fit, design).summary()
print()
print(mw.compare(fit, design))
