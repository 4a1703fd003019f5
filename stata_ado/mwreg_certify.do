* Certifies mwreg in a real Stata. Run it with:  do mwreg_certify.do
* It replaces the data in memory. The numbers after "check" are the Python engine's, on the same data.
version 16
clear

capture program drop check
program check
    args term coefficient error
    assert reldif(_b[`term'], `coefficient') < 1e-6
    assert abs(_se[`term'] / `error' - 1) < 1e-6
end

capture program drop check_df
program check_df
    args term df
    matrix dfs = e(dfs)
    assert reldif(dfs[1, colnumb(dfs, "`term'")], `df') < 1e-6
end

capture program drop keep_results
program keep_results
    matrix kept_b = e(b)
    matrix kept_V = e(V)
end

capture program drop same_as_kept
program same_as_kept
    assert mreldif(e(b), kept_b) < 1e-6
    assert mreldif(e(V), kept_V) < 1e-6
end

set obs 1200
generate double g = floor((_n - 1) / 30)
generate double h = mod(_n - 1, 30)
generate double t = mod(_n * 7 + floor(_n / 11), 12)
generate double k = mod(floor(_n / 7), 3)
generate double w = 1 + mod(floor(_n / 5), 3)
generate double z = sin(g * g) + cos(_n * _n)
generate double iv = sin(3 * g * g) + sin(5 * _n * _n)
generate double d = (iv + sin(7 * h * h) > 0)
generate double x = cos(3 * _n * _n) + sin(h * h)
generate double y = d * (1 + z) + x + sin(2 * g * g) + cos(3 * h * h) + 2 * sin(11 * _n * _n)
generate double yes = (y > 0.5)
generate double n = floor(exp(y / 3))
generate double sure = (y > 3) * (k == 1)
generate double none = (n == 0) * (k == 1)
generate double policy = (g < 6) * (h > 3 * g + 5)
generate double s = mod(g, 4)
generate double share = 0.2 + s / 10
generate double partner = 40 - mod(_n * 3, 37)
generate double lat = 20 * sin(g * h)
generate double lon = 20 * cos(g + h * h)
generate gname = "firm " + string(g)
xtset g h
datasignature
local signature `r(datasignature)'

* Against Stata's own commands
regress y d x i.k, vce(cluster g)
keep_results
mwreg y d x i.k, cluster(gname)
same_as_kept
assert e(N) == 1200 & e(df_r) == 39 & e(rank) == 5

foreach terms in "i.d#i.k i.k#c.x" "ib2.k##i.d" "2.k 1.d x" "i(1 2).k x" {
    regress y `terms', vce(cluster g)
    keep_results
    mwreg y `terms', cluster(g)
    same_as_kept
}

regress y ibn.k x, vce(cluster g) noconstant
keep_results
mwreg y ibn.k x, cluster(g) noconstant
same_as_kept

regress y c.x##i.k L.x if t > 0 in 31/1200 [aweight=w], vce(cluster g)
keep_results
mwreg y c.x##i.k L.x if t > 0 in 31/1200 [aweight=w], cluster(g)
same_as_kept

regress y d x [fweight=w], vce(robust) noconstant
keep_results
mwreg y d x [fweight=w], design(assignment(none)) noconstant
same_as_kept

areg y d x [pweight=w], absorb(t) vce(cluster g)
keep_results
mwreg y d x [pweight=w], absorb(t) cluster(g)
same_as_kept

ivregress 2sls y x (d = iv), vce(cluster g) small
keep_results
mwreg y x (d = iv), cluster(g)
same_as_kept

ivregress 2sls y x (i.k#c.x = i.k#c.iv), vce(cluster g) small
keep_results
mwreg y x (i.k#c.x = i.k#c.iv), cluster(g)
same_as_kept

regress d x iv, vce(cluster g)
local first = (_b[iv] / _se[iv])^2
mwreg y x (d = iv), cluster(g)
assert reldif(e(F_first1), `first') < 1e-6

regress D.(y x), vce(cluster g)
keep_results
mwreg D.(y x), cluster(g)
same_as_kept

regress L.(y 2.k c.x##c.x), vce(cluster g)
keep_results
mwreg L.(y 2.k c.x##c.x), cluster(g)
same_as_kept

regress y d x, robust
keep_results
mwreg y d x, robust noabsorb noheader
same_as_kept
mwreg y d x, vce(robust) notable
same_as_kept

areg y pol i*, absorb(partner) vce(cluster gn)
keep_results
mwreg y pol i*, absorb(part) vce(cluster gn*)
same_as_kept

foreach family in logit probit {
    `family' yes d sure x, vce(robust) nrtolerance(1e-10)
    local used = e(N)
    local slope = _b[x]
    mwreg yes d sure x, family(`family') robust
    assert e(N) == `used' & _b[sure] == 0 & reldif(_b[x], `slope') < 1e-6
    predict double ours, pr
    assert missing(ours) == sure
    drop ours
}

poisson n d x if !none, nrtolerance(1e-10)
local slope = _b[x]
mwreg n d x none, family(poisson) robust
assert e(sample) == !none & _b[none] == 0 & reldif(_b[x], `slope') < 1e-6

poisson n d x, exposure(w) vce(robust) nrtolerance(1e-10)
keep_results
matrix kept_V = kept_V * 1199 / 1200
predict double theirs
mwreg n d x, family(poisson) exposure(w) irr robust small(none)
same_as_kept
predict double ours, mu
assert reldif(ours, theirs) < 1e-6
drop ours theirs

foreach family in logit probit poisson {
    `family' yes d x, vce(robust) nrtolerance(1e-10)
    keep_results
    matrix kept_V = kept_V * 1199 / 1200
    mwreg yes d x, family(`family') method(ehw) small(none)
    same_as_kept
}

* Against the engine
mwreg y d x, cluster(g h)
check d 0.8493830127 0.2447959322
mwreg y d x, cluster(g h) method(cgm) small(each) repair(eigen)
check d 0.8493830127 0.219031017
mwreg y d x, absorb(t k) cluster(g h) design(assignment(h) sampling(g=0.4) attributes(z i.k) population(0.4))
check d 0.858224627 0.2012338133
mwreg y d x, design(assignment(g) attributes(z) population(1)) shrinkage(paper)
check d 0.8493830127 0.1396241565
mwreg y d x, design(assignment(d=g x=h)) absorb(t#k) keepsingletons
check x 0.8615824298 0.0820778345
mwreg yes d x, cluster(g h) family(probit) hessian(expected)
check d 0.474574424 0.1565677363
mwreg n d x, cluster(g h) family(poisson) absorb(t)
check d 0.5576825108 0.1510701805
mwreg y d x, cluster(g h) subsample(c(10) scheme(without_replacement) seed(1))
check d 1.056136384 0.2558616447
mwreg yes d x i.k, cluster(g h) family(logit) ape(d k) over(d)
check 2.k -0.0211990513 0.04886580081
capture predict refused
assert _rc == 322
capture estat randomization d
assert _rc == 322
mwreg yes x 2.k, cluster(g h) family(logit) ape(k)
check 2.k -0.001950844019 0.03634860504
assert missing(colnumb(e(b), "1.k"))
mwreg n d x, vce(cluster g h) family(poisson) offset(z)
check d 0.7413187236 0.174187081
mwreg y d x, cluster(g time(h, 3))
check d 0.8493830127 0.2494882868
mwreg y d x, cluster(pair(g partner))
check d 0.8493830127 0.2101521343
mwreg y d x, design(assignment(d=rate(g)))
check d 0.8493830127 0.1426986756
mwreg y d x, cluster(space(lat lon 100))
check d 0.8493830127 0.1053969568
mwreg y d x, design(sampling(g=share) strata(s))
check d 0.8493830127 0.1497555696
mwreg y d x, cluster(g) absorb(t) small(cr2)
check d 0.8503612087 0.1748475184
check_df d 38.80622578
mwreg y d x, cluster(g h) small(jackknife)
check d 0.8493830127 0.2483674395
check_df d 33.02588563

* The table uses each coefficient's df, and test is never more confident.
mwreg
matrix shown = r(table)
assert reldif(shown[rownumb(shown, "pvalue"), 1], 2 * ttail(dfs[1, 1], abs(_b[d] / _se[d]))) < 1e-8
test d
assert r(p) >= shown[rownumb(shown, "pvalue"), 1]
estat test d
assert reldif(r(p), shown[rownumb(shown, "pvalue"), 1]) < 1e-6
estat lincom d - 2*x, level(90)
matrix combined = r(table)
assert reldif(combined[1, 1], _b[d] - 2 * _b[x]) < 1e-8

* Tests of one coefficient
mwreg y policy x, absorb(g h) cluster(g)
estat randomization policy, reps(99) seed(1) null(0.1) time(h) coefficient(policy) level(90)
assert reldif(r(p), 0.47) < 1e-8
estat wild policy, reps(999) seed(1) null(0.1) weights(webb) level(90)
assert reldif(r(p), 0.461) < 1e-8
estat score policy, null(0.1) level(90)
assert reldif(r(p), 0.3922824767) < 1e-8

* Predictions
areg y d x, absorb(t)
foreach statistic in residuals xbd d {
    predict double their_`statistic', `statistic'
}
mwreg y d x, absorb(t) cluster(g)
foreach statistic in residuals xbd d {
    predict double ours, `statistic'
    assert abs(ours - their_`statistic') < 1e-6
    drop ours their_`statistic'
}
logit yes i.d x, nrtolerance(1e-10)
margins, dydx(d)
matrix theirs = r(b)
mwreg yes i.d x, family(logit) cluster(g)
margins, dydx(d) predict(pr) df(`e(df_r)')
assert mreldif(r(b), theirs) < 1e-6
mwreg yes i.d x, family(logit) absorb(t) cluster(g)
capture margins, dydx(d) predict(pr)
assert _rc

* The sample
preserve
replace x = .a in 1
replace t = 99 in 2
replace gname = "" in 3
mwreg y d x, absorb(t) cluster(gname h)
assert e(sample) == (_n > 3)
assert e(num_singletons) == 1
restore

* Postestimation
mwreg y d x i.k, cluster(g h) level(90)
estimates store certified
mwreg, level(99)
test d
assert r(df_r) == 29 & reldif(r(F), (_b[d] / _se[d])^2) < 1e-8
lincom d + x
assert r(df) == 29
predict double fitted, xb
assert reldif(fitted, _b[d] * d + _b[x] * x + _b[1.k] * (k == 1) + _b[2.k] * (k == 2) + _b[_cons]) < 1e-10
predict double spread, stdp
assert spread > 0 & !missing(spread)
drop fitted spread
margins, dydx(x)
matrix shown = r(table)
assert shown[rownumb(shown, "df"), 1] == 29
regress y x
estimates restore certified
estat explain
assert strpos("`r(explanation)'", "CGM2")
estat compare, keep(d) level(90)
matrix compared = r(table)
assert reldif(compared[rowsof(compared), 1], _se[d]) < 1e-8
estat diagnose, keep(d)
estat coverage d, reps(50) seed(1) effects(z) sd(1)
matrix covered = r(table)
assert covered[rowsof(covered), 1] > 0.8
estat vce
estat ic
assert "`e(cmd)'" == "mwreg"
foreach command in esttab coefplot {
    capture which `command'
    if !_rc `command' certified
}
estimates drop certified

* A condition and a weight that use r(), and the refit after them
summarize x, detail
regress y d x if x < r(p90) [aweight=w + r(sd)], vce(cluster g)
keep_results
summarize x, detail
mwreg y d x if x < r(p90) [aweight=w + r(sd)], cluster(g)
same_as_kept
assert e(N) < 1200
estat lincom d
mwreg y d x if e(sample), cluster(g) absorb(t)
estat lincom d
predict double effects, d
assert missing(effects) == !e(sample)
drop effects
summarize x, detail
scalar median_of_x = r(p50)
predict double effects if x > r(p50), d
assert missing(effects) == !(e(sample) & x > median_of_x)
drop effects

* by:
summarize x
regress y d x if s == 3 & x < r(mean), vce(cluster g)
keep_results
summarize x
bysort s: mwreg y d x if x < r(mean), cluster(g)
same_as_kept
estat lincom d
sort g h

* margins, where the first observation is predicted perfectly
gsort -sure g h
mwreg yes d sure x, family(logit) cluster(g)
margins, atmeans predict(pr)
matrix shown = r(b)
assert shown[1, 1] > 0 & shown[1, 1] < 1
sort g h

* These must print three notes: that twice and 3.level are omitted, and that the base level is lost
generate twice = 2 * x
generate level = cond(_n < 4, 0, 1 + k)
generate group = cond(_n < 4, -_n, t)
mwreg y x twice i.level, cluster(g) absorb(group)
assert _se[twice] == 0 & _se[3.level] == 0
estat lincom x
drop twice level group

* A subpopulation, and a stated step
svyset g, strata(s)
svy, subpop(if g > 11): regress y x
keep_results
mwreg y x if g > 11, design(sampling(g) strata(s))
same_as_kept
svyset, clear
mwreg y x, cluster(time(h, 2))
keep_results
generate day = mdy(1 + k, 28, 1980 + h)
format day %td
mwreg y x, design(assignment(time(day, 2, step=year)))
same_as_kept
drop day

* Errors
capture mwreg y x, design(attributes(z) assignment(g))
assert _rc == 198
capture mwreg y x d (d = iv), cluster(g)
assert _rc == 498
capture mwreg y x, cluster(nowhere)
assert _rc == 111
capture mwreg y x if g == 1, cluster(g)
assert _rc == 459
capture mwreg y x, cluster(g) absorb(k#c.t)
assert _rc == 198

datasignature
assert "`r(datasignature)'" == "`signature'"
display as result "mwreg passed every check"
