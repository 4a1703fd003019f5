*! version 0.1.0  Regression with design-based standard errors under multiway clustering
program mwreg, eclass
    version 16
    if replay() {
        if "`e(cmd)'" != "mwreg" error 301
        Display `0'
        exit
    }
    mwreg_run "" "" `0'
end

program Display
    syntax [, Level(cilevel) *]
    _get_diopts diopts, `options'

    display
    display as text "`e(title)'" _col(49) "Number of obs" _col(67) "= " as result %10.0fc e(N)
    display as text _col(49) "F(" as result e(df_m) as text ", " as result e(df_r) as text ")" ///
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
    display as text "{p 0 4 2}Variance: `e(label)'{p_end}"
    display
    ereturn display, level(`level') `diopts'
    forvalues k = 1/`e(N_warnings)' {
        display as text "{p 0 4 2}warning: `e(warning`k')'{p_end}"
    }
end
