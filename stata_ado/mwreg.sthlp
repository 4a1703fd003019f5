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

{syntab:Model}
{synopt:{opt a:bsorb(dimensions)}}fixed effects{p_end}
{synopt:{opt keepsin:gletons}}keep observations that are alone in a fixed effect{p_end}
{synopt:{opt f:amily(name)}}{cmd:linear} (default), {cmd:logit}, {cmd:probit} or {cmd:poisson}{p_end}
{synopt:{opt nocons:tant}}leave out the constant{p_end}
{synopt:{opt ape(varnames)}}post average partial effects in place of coefficients; {cmd:*} for all{p_end}
{synopt:{opt ov:er(varname)}}average the effects over observations where this 0/1 variable is 1{p_end}
{synopt:{opt sub:sample(suboptions)}}estimate on a random subsample of cells{p_end}

{syntab:Variance}
{synopt:{opt m:ethod(name)}}{cmd:design} (default), {cmd:ehw}, {cmd:cgm}, {cmd:cgm2} or {cmd:subsample}{p_end}
{synopt:{opt shr:inkage(name)}}{cmd:leverage} (default) or {cmd:paper}{p_end}
{synopt:{opt sm:all(name)}}small-sample factor: {cmd:min} (default), {cmd:each} or {cmd:none}; or {cmd:jackknife} or {cmd:cr2},
with every coefficient on the smallest of their degrees of freedom{p_end}
{synopt:{opt rep:air(name)}}{cmd:scaled} (default), {cmd:eigen} or {cmd:none}{p_end}
{synopt:{opt hess:ian(name)}}for probit: {cmd:observed} (default) or {cmd:expected}{p_end}

{syntab:Reporting}
{synopt:{opt l:evel(#)}}confidence level; default is {cmd:level(95)}{p_end}
{synopt:{it:{help estimation_options##display_options:display_options}}}as for other estimation commands{p_end}
{synoptline}
{p2colreset}{...}

{pstd}
A {it:dimension} is a numeric or string variable's full name, or {it:a}{cmd:#}{it:b} for an intersection.
Regressors and instruments may contain factor variables and time-series operators. {cmd:aweight}s,
{cmd:fweight}s and {cmd:pweight}s are allowed. {cmd:mwreg} alone replays the results.


{title:Description}

{pstd}
The usual two-way variance (CGM) can be too small, or far too large, when the data are a finite population.
{cmd:mwreg} picks the variance that is valid for the design that you state, and {cmd:estat explain} says why.
Observations with a missing id or attribute are left out before the fit.

{pstd}
It needs Stata 16 or later, and Python 3.11 or later with the package mwinfer. In a terminal, run
{cmd:python -m pip install .} in the mwinfer repository, with the Python that {cmd:python query} shows.


{title:Options}

{phang}
{opt design()} takes these suboptions.

{phang2}
{opt assignment(dimensions)} lists those along which treatment is correlated. {cmd:assignment(none)} is
independent assignment. {cmd:assignment(x1=g x2=h+t)} gives each regressor its own.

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
{cmd:shrinkage(leverage)} and {cmd:repair(scaled)} are mwinfer's own; the rest follows the papers below.

{phang}
{opt subsample()} takes {opt c(#)} or {opt p(#)}, {opt seed(#)}, and {opt scheme(name)}: {cmd:bernoulli}
(default), {cmd:without_replacement} or {cmd:with_replacement}. {cmd:subsample(2)} is short for
{cmd:subsample(c(2))}. It needs two variables in {opt cluster()}.

{phang}
{opt ape()} takes the change from 0 to 1 for a 0/1 variable, with or without {cmd:i.}, and the change from the
base level for any other factor variable.

{phang}
With {opt absorb()}, {cmd:_cons} is the average fixed effect, as in reghdfe.


{title:Postestimation}

{p 8 14 2}{cmd:estat explain}{p_end}
{p 8 14 2}{cmd:estat compare} [{cmd:,} {opt keep(names)} {opt level(#)}]{p_end}
{p 8 14 2}{cmd:estat diagnose} [{cmd:,} {opt keep(names)}]{p_end}
{p 8 14 2}{cmd:estat coverage} {it:treatment} [{cmd:,} {opt reps(#)} {opt seed(#)} {opt effects(varname)}
{opt sd(#)} {opt level(#)}]{p_end}
{p 8 14 2}{cmd:predict} [{it:type}] {newvar} {ifin} [{cmd:,} {opt xb} {opt stdp}]{p_end}

{pstd}
{cmd:estat compare} shows every estimator, marked valid or not. {cmd:estat diagnose} checks the conditions.
{cmd:estat coverage} redraws the treatment, or after IV the instruments, as the design says, and reports each estimator's coverage.
Effects are constant unless {opt effects()} names a dimension or an attribute that they vary with, by
{opt sd()}. All three fit the model again, refuse changed data, and leave {cmd:r(table)}.

{pstd}
{cmd:predict} and {cmd:margins} work on the linear index, without the absorbed effects, in every family.
For effects on a probability or a count, use {opt ape()}.


{title:Examples}

{phang}{cmd:. webuse nlswork}{p_end}
{phang}{cmd:. mwreg ln_wage union tenure, cluster(idcode year)}{p_end}
{phang}{cmd:. mwreg ln_wage union tenure, absorb(year) design(assignment(ind_code) sampling(idcode))}{p_end}
{phang}{cmd:. estat compare}{p_end}


{title:Stored results}

{synoptset 28 tabbed}{...}
{synopt:{cmd:e(b)}, {cmd:e(V)}, {cmd:e(V_raw)}}estimates, their variance, and the variance before repair{p_end}
{synopt:{cmd:e(sample)}}the sample, without singletons and separated observations{p_end}
{synopt:{cmd:e(N)}, {cmd:e(df_r)}}observations, and the degrees of freedom of every test{p_end}
{synopt:{cmd:e(F)}, {cmd:e(p)}, {cmd:e(df_m)}}the joint test of the slopes{p_end}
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
