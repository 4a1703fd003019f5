*! version 0.1.0  Regression with design-based standard errors under multiway clustering
program mwreg, eclass byable(onecall)
    version 16
    if replay() {
        if "`e(cmd)'" != "mwreg" error 301
        if _by() error 190
        Display `0'
        exit
    }
    if _by() {
        local by by `_byvars'`_byrc0':
        * The first group replaces r(), so its numbers are written in for all the groups.
        foreach name in `: r(scalars)' {
            local 0 = ustrregexra(`"`0'"', "\br[(]`name'[)]", "(" + strofreal(r(`name'), "%21x") + ")")
        }
    }
    `by' mwreg_run "" "" `0'
end

program Display
    syntax [, Level(cilevel) IRr noHEADer noTABle *]
    _get_diopts diopts, `options'
    if "`irr'" != "" {
        if "`e(family)'" != "poisson" | "`e(ape)'" != "" {
            display as error "irr needs family(poisson), without ape()"
            exit 198
        }
        local eform eform(IRR)
    }

    if "`header'" == "" Header
    if "`table'" == "" {
        display
        if "`e(dfs)'" == "matrix" {
            tempname dfs
            matrix `dfs' = e(dfs)
            matrix `dfs' = `dfs''
            matlist `dfs', format(%9.1f) title(Degrees of freedom in the table below)
            display
            _coef_table, dfmatrix(e(dfs)) level(`level') `eform' `diopts'
        }
        else {
            ereturn display, level(`level') `eform' `diopts'
        }
    }
    forvalues k = 1/`e(N_warnings)' {
        display as text "{p 0 4 2}warning: `e(warning`k')'{p_end}"
    }
end

program Header
    local df = cond(missing(e(df_F)), e(df_r), round(e(df_F), 0.1))
    display
    display as text "`e(title)'" _col(49) "Number of obs" _col(67) "= " as result %10.0fc e(N)
    display as text _col(49) "F(" as result e(df_m) as text ", " as result `df' as text ")" ///
        _col(67) "= " as result %10.2f e(F)
    display as text _col(49) "Prob > F" _col(67) "= " as result %10.4f e(p)
    if !missing(e(r2)) {
        display as text _col(49) "R-squared" _col(67) "= " as result %10.4f e(r2)
    }
    if "`e(absvars)'" != "" {
        display as text "Absorbed: " as result "`e(absvars)'" as text " (dropped: " ///
            e(num_singletons) " singleton and " e(num_separated) " separated observations)"
    }
    forvalues k = 1/`e(N_clustervars)' {
        display as text "Clusters of `e(clustvar`k')': " as result e(N_clust`k') as text " (`e(role`k')')"
    }
    if !missing(e(N_first)) {
        forvalues k = 1/`e(N_first)' {
            display as text "First-stage F for `e(first`k')': " as result %9.2f e(F_first`k') ///
                as text ", Prob > F = " as result %6.4f e(p_first`k')
        }
    }
    display as text "{p 0 4 2}Variance: `e(label)'{p_end}"
end
