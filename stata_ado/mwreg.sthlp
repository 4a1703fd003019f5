{smcl}
{* *! version 0.1.0}{...}
{title:Title}

{phang}
{bf:mwreg} {hline 2} Regression with design-based standard errors under multiway clustering

{pstd}
{bf:This command has not yet been run in Stata.} Its Python half is tested; its ado-files were only read
against Stata's documentation. Before you rely on it, run {cmd:mwreg_certify.do}, which is in the folder
{cmd:stata_ado} of the mwinfer repository.


{title:Syntax}

{p 8 14 2}
{cmd:mwreg} {depvar} [{indepvars}] [{cmd:(}{it:endogenous} {cmd:=} {it:instruments}{cmd:)}] {ifin}
[{it:{help weight}}]{cmd:,} {it:options}

{synoptset 28 tabbed}{...}
{synopthdr}
{synoptline}
{syntab:Design}
{synopt:{opt cl:uster(dimensions)}}candidate dimensions; without roles, all are assignment dimensions{p_end}
{synopt:{opt des:ign(suboptions)}}how treatment was assigned and the data were sampled{p_end}
{synopt:{opt vce(vcetype)}}{cmd:cluster} {it:dimensions}, the same as {opt cluster()}; or {cmd:robust}, for no clustering{p_end}
{synopt:{opt r:obust}}the same as {cmd:vce(robust)}{p_end}

{syntab:Model}
{synopt:{opt a:bsorb(dimensions)}}fixed effects{p_end}
{synopt:{opt noa:bsorb}}no fixed effects, which is the default{p_end}
{synopt:{opt keepsin:gletons}}keep observations that are alone in a fixed effect{p_end}
{synopt:{opt f:amily(name)}}{cmd:linear} (default), {cmd:logit}, {cmd:probit} or {cmd:poisson}{p_end}
{synopt:{opt nocons:tant}}leave out the constant{p_end}
{synopt:{opt off:set(varname)}}with {opt family()}, a variable whose coefficient is 1{p_end}
{synopt:{opt exp:osure(varname)}}for Poisson, a variable whose logarithm has the coefficient 1{p_end}
{synopt:{opt ape(varnames)}}post average partial effects in place of coefficients; {cmd:*} for all{p_end}
{synopt:{opt ov:er(varname)}}average the effects over observations where this 0/1 variable is 1{p_end}
{synopt:{opt sub:sample(suboptions)}}estimate on a random subsample of cells{p_end}

{syntab:Variance}
{synopt:{opt m:ethod(name)}}{cmd:design} (default), {cmd:ehw}, {cmd:cgm}, {cmd:cgm2} or {cmd:subsample}{p_end}
{synopt:{opt shr:inkage(name)}}{cmd:leverage} (default) or {cmd:paper}{p_end}
{synopt:{opt sm:all(name)}}small-sample factor: {cmd:min} (default), {cmd:each} or {cmd:none}; or {cmd:jackknife} or {cmd:cr2},
for few or unequal clusters{p_end}
{synopt:{opt rep:air(name)}}{cmd:scaled} (default), {cmd:eigen} or {cmd:none}{p_end}
{synopt:{opt hess:ian(name)}}for probit: {cmd:observed} (default) or {cmd:expected}{p_end}

{syntab:Reporting}
{synopt:{opt l:evel(#)}}confidence level; default is {cmd:level(95)}{p_end}
{synopt:{opt ir:r}}for Poisson, show incidence-rate ratios{p_end}
{synopt:{opt nohead:er}}leave out the header{p_end}
{synopt:{opt notab:le}}leave out the table{p_end}
{synopt:{it:{help estimation_options##display_options:display_options}}}as for other estimation commands{p_end}
{synoptline}
{p2colreset}{...}

{pstd}
A {it:dimension} is a numeric or string variable, or {it:a}{cmd:#}{it:b} for an intersection. Every list of
variables takes abbreviations, wildcards and ranges.
Regressors and instruments may contain factor variables and time-series operators. {cmd:aweight}s,
{cmd:fweight}s and {cmd:pweight}s are allowed. {cmd:mwreg} alone replays the results.


{title:Description}

{pstd}
The usual two-way variance, CGM after Cameron, Gelbach and Miller, can be too small, or far too large, when the data are a finite population.
{cmd:mwreg} picks the variance that is valid for the design that you state, and {cmd:estat explain} says why.
Observations with a missing id or attribute are left out before the fit.

{pstd}
{cmd:vce(cluster g h)} gives the variance that is valid under any assignment along {cmd:g} and {cmd:h}, which is
larger than reghdfe's. Add {cmd:method(cgm)} to get reghdfe's.

{pstd}
In logit, probit and Poisson models, observations whose outcome is predicted perfectly are left out, with a note.
A regressor that is then collinear is omitted. After IV, the header gives each first stage's F test of the excluded
instruments, under the design. Regressors and instruments are expanded as one list, as in {cmd:ivregress}, so a
base level is omitted if its lower term is in either.

{pstd}
{cmd:by} is allowed. It needs Stata 16 or later, and Python 3.11 or later with the package mwinfer. That Stata 16 can load
such a Python is unverified. In a terminal, run
{cmd:python -m pip install .} in the mwinfer repository, with the Python that {cmd:python query} shows.


{title:Options}

{phang}
{opt design()} takes these suboptions.

{phang2}
{opt assignment(dimensions)} lists those along which treatment is correlated. {cmd:assignment(none)} is
independent assignment. {cmd:assignment(x1=g x2=h+t)} gives each regressor its own.

{phang2}
Here and in {opt cluster()}, a dimension may also be {cmd:time(year)} for shocks that persist over periods,
{cmd:time(year, 4)} for four lags of them, {cmd:time(date, 4, step=month)} to say what a period is (year, quarter, month,
week, day, hour, minute, a number, or order for each distinct value), {cmd:pair(exporter importer)} for pairs that share a member, or
{cmd:space(lat lon 80)} for places that are independent beyond 80 km.

{phang2}
{cmd:assignment(d=rate(g))} says that each cluster of {cmd:g} draws a rate, and that its observations are then treated
independently. It needs a 0/1 regressor {cmd:d} in a linear model, and is false if treatment lasts once it starts. Use
{cmd:estat lincom} and {cmd:estat test} for sums that involve {cmd:d} and other coefficients.

{phang2}
{opt strata(varname)} names the blocks within which clusters were randomised, or the strata within which they were
sampled. {cmd:sampling(g=share)} may then name a variable with each stratum's share. Sampled clusters are counted on the whole
dataset, so {cmd:if} and {cmd:in} choose a subpopulation. If its other observations are gone, {opt drawn(varname|#)} gives the
number of clusters that were drawn in each stratum.

{phang2}
{opt sampling(spec)}: {cmd:g=0.4} is the share of clusters sampled, {cmd:g=250} their number in the
population, and {cmd:g} alone an unknown share.

{phang2}
{opt attributes(varlist)} lists fixed characteristics that predict treatment effects. They shrink the
variance. Write {cmd:i.}{it:varname} for a categorical or string variable. An attribute that treatment
affects makes the interval invalid.

{phang2}
{opt population(#)} is the share of units observed (1 is everyone) or, above 1, their number. It is required
with {opt attributes()}.

{phang}
{cmd:method(cgm)} with {cmd:small(min)} follows reghdfe. With {cmd:small(each)} it follows {cmd:regress} in
Stata 18. Every family uses the factor (N-1)/(N-K) and the t distribution, unlike {cmd:logit} and
{cmd:poisson}.

{phang}
{cmd:shrinkage(leverage)} and {cmd:repair(scaled)} are mwinfer's own. The manual's page on methods says what
else is ours, and what follows the papers below.

{phang}
{opt subsample()} takes {opt c(#)} or {opt p(#)}, {opt seed(#)}, and {opt scheme(name)}: {cmd:bernoulli}
(default), {cmd:without_replacement} or {cmd:with_replacement}. {cmd:subsample(2)} is short for
{cmd:subsample(c(2))}. It needs two variables in {opt cluster()}.

{phang}
{opt ape()} takes the change from 0 to 1 for a 0/1 variable, with or without {cmd:i.}, and the change from the
base level for any other factor variable.

{phang}
With {opt absorb()}, {cmd:_cons} is the average fixed effect, as in reghdfe. {opt absorb()} takes no slopes:
write {cmd:i.id#c.t} among the regressors.


{title:Degrees of freedom}

{pstd}
Under {cmd:small(jackknife)} and {cmd:small(cr2)}, each coefficient has its own degrees of freedom. The jackknife is
the default with {cmd:time()}, {cmd:pair()}, {cmd:space()} and assignment within {opt strata()}. The degrees of freedom are listed
above the table, used in it, and stored in {cmd:e(dfs)}. An absorbed {cmd:_cons} takes the smallest.

{pstd}
{cmd:e(df_r)} is the smallest of them, rounded down. {cmd:test}, {cmd:lincom}, {cmd:margins} and {cmd:esttab} use it,
so for one coefficient their p-value is never below the table's. A sum of coefficients or a joint test has
degrees of freedom of its own, which can be fewer still. Use {cmd:estat lincom} and {cmd:estat test} for those.


{title:Postestimation}

{p 8 14 2}{cmd:estat explain}{p_end}
{p 8 14 2}{cmd:estat compare} [{cmd:,} {opt keep(names)} {opt level(#)}]{p_end}
{p 8 14 2}{cmd:estat diagnose} [{cmd:,} {opt keep(names)}]{p_end}
{p 8 14 2}{cmd:estat coverage} {it:treatment} [{cmd:,} {opt reps(#)} {opt seed(#)} {opt effects(varname)}
{opt sd(#)} {opt level(#)}]{p_end}
{p 8 14 2}{cmd:estat randomization} {it:treatment} [{cmd:,} {opt reps(#)} {opt seed(#)} {opt null(#)}
{opt coefficient(name)} {opt time(varname)} {opt level(#)}]{p_end}
{p 8 14 2}{cmd:estat wild} {it:expression} [{cmd:,} {opt reps(#)} {opt seed(#)} {opt null(#)} {opt weights(name)}
{opt level(#)}]{p_end}
{p 8 14 2}{cmd:estat score} {it:expression} [{cmd:,} {opt null(#)} {opt level(#)}]{p_end}
{p 8 14 2}{cmd:estat lincom} {it:expression} [{cmd:,} {opt level(#)}]{p_end}
{p 8 14 2}{cmd:estat test} {it:coefficients}{p_end}
{p 8 14 2}{cmd:predict} [{it:type}] {newvar} {ifin} [{cmd:,} {it:statistic} {opt nooff:set}]{p_end}

{pstd}
{cmd:estat compare} shows every estimator, marked valid or not. {cmd:estat diagnose} checks the conditions.
{cmd:estat coverage} redraws the treatment, or after IV the instruments, as the design says, and reports each estimator's coverage.
Effects are constant unless {opt effects()} names a dimension or an attribute that they vary with, by
{opt sd()}.

{pstd}
{cmd:estat randomization} swaps the treatment as the design says, 1,999 times by default. It is valid with one or two
treated clusters. {opt time()} names the period, if the treatment follows a path and the model does not hold it.
{cmd:estat wild} is the wild cluster bootstrap, with 9,999 draws of {cmd:rademacher} or {cmd:webb} weights.
Both test the value in {opt null()}, and give an interval. An {it:expression} is a coefficient, or a sum such as
{cmd:x1 - 2*2.k}. Both test coefficients, so they are refused after {opt ape()}.

{pstd}
{cmd:estat score} imposes the null, and needs no draws. After IV it takes the endogenous regressor, and is Anderson and
Rubin's test, which stays valid if the instruments are weak. The values that it does not reject need not form an
interval, so {cmd:r(table)} has a row for each piece. An infinite end is missing there. Its column {cmd:pieces} is 0 if
the set is empty.

{pstd}
All but {cmd:estat explain} fit the model again, refuse changed data, and leave {cmd:r(table)}. The tests and
{cmd:estat lincom} also leave {cmd:r(p)}.

{synoptset 28 tabbed}{...}
{synopthdr:statistic}
{synoptline}
{synopt:{opt xb}}the linear index without the absorbed effects; the default in every family{p_end}
{synopt:{opt stdp}}its standard error{p_end}
{synopt:{opt d}}the sum of the absorbed effects{p_end}
{synopt:{opt xbd}}the linear index with them{p_end}
{synopt:{opt p:r}}after logit or probit, the probability{p_end}
{synopt:{opt mu}}after logit, probit or Poisson, the mean{p_end}
{synopt:{opt r:esiduals}}the outcome less its predicted mean{p_end}
{synoptline}
{p2colreset}{...}

{pstd}
After {opt absorb()}, all but {opt xb} and {opt stdp} fit the model again, and are missing outside {cmd:e(sample)}.
They are missing there too if some observations were predicted perfectly.

{pstd}
{cmd:margins} alone describes the linear index, on {cmd:e(df_r)} degrees of freedom. For a probability or a count,
add {cmd:predict(pr)} or {cmd:predict(mu)}; Stata then uses the normal distribution unless you also add
{cmd:df(`e(df_r)')}. After {opt absorb()} {cmd:margins} refuses those two, because the effects would not follow the
coefficients. {opt ape()} works there, and also counts the variation of the regressors.


{title:Examples}

{phang}{cmd:. webuse nlswork}{p_end}
{phang}{cmd:. mwreg ln_wage union tenure, cluster(idcode year)}{p_end}
{phang}{cmd:. mwreg ln_wage union tenure, absorb(year) design(assignment(ind_code) sampling(idcode))}{p_end}
{phang}{cmd:. estat compare}{p_end}


{title:Stored results}

{synoptset 28 tabbed}{...}
{synopt:{cmd:e(b)}, {cmd:e(V)}, {cmd:e(V_raw)}}estimates, their variance, and the variance before repair{p_end}
{synopt:{cmd:e(sample)}}the sample, without singletons and separated observations{p_end}
{synopt:{cmd:e(N)}, {cmd:e(df_r)}}observations, and the degrees of freedom of Stata's own tests{p_end}
{synopt:{cmd:e(dfs)}, {cmd:e(df_F)}}under the jackknife and CR2, those of each coefficient and of {cmd:e(F)}{p_end}
{synopt:{cmd:e(F)}, {cmd:e(p)}, {cmd:e(df_m)}}the joint test of the slopes{p_end}
{synopt:{cmd:e(F_first}{it:#}{cmd:)}, {cmd:e(p_first}{it:#}{cmd:)}}the first-stage test for {cmd:e(first}{it:#}{cmd:)}, up to {cmd:e(N_first)}{p_end}
{synopt:{cmd:e(num_separated)}, {cmd:e(note)}}the observations that were predicted perfectly{p_end}
{synopt:{cmd:e(offset)}}the offset, or the logarithm of the exposure{p_end}
{synopt:{cmd:e(rank)}}the number of estimated coefficients, with the constant{p_end}
{synopt:{cmd:e(clustvar)}, {cmd:e(N_clust)}}the dimensions that the variance uses, and their fewest clusters{p_end}
{synopt:{cmd:e(clustvar}{it:#}{cmd:)}}each dimension, with {cmd:e(N_clust}{it:#}{cmd:)} and {cmd:e(role}{it:#}{cmd:)}{p_end}
{synopt:{cmd:e(label)}, {cmd:e(explanation)}}the variance used, and why{p_end}
{synopt:{cmd:e(warning}{it:#}{cmd:)}}each warning, up to {cmd:e(N_warnings)}{p_end}
{synopt:{cmd:e(seed)}}the seed of the subsample{p_end}
{p2colreset}{...}

{pstd}
Also, as reghdfe posts them: {cmd:r2}, {cmd:r2_a}, {cmd:r2_within}, {cmd:rss}, {cmd:tss}, {cmd:mss},
{cmd:rmse}, {cmd:ll}, {cmd:df_a}, {cmd:N_hdfe}, {cmd:num_singletons}, {cmd:N_clustervars},
{cmd:absvars}, {cmd:depvar}, {cmd:indepvars}, {cmd:wtype}, {cmd:wexp}, {cmd:vce},
{cmd:vcetype}, {cmd:title}, {cmd:cmd} and {cmd:cmdline}.


{title:References}

{phang}Chiang, H. D., J. Li and Y. Sasaki. 2022. Algorithmic Subsampling under Multiway Clustering.{p_end}
{phang}Xu, R. and L. Yap. Clustering with Potential Multidimensionality: Inference and Practice.{p_end}
{phang}Yap, L. 2023. Design-Based Multi-Way Clustering.{p_end}
