*! version 0.1.0  estat after mwreg
program mwreg_estat, rclass
    version 16
    if "`e(cmd)'" != "mwreg" error 301
    gettoken subcommand rest : 0, parse(" ,")
    if "`subcommand'" == "explain" {
        local 0 `"`rest'"'
        syntax
        display
        display as text "{p 0 0 2}`e(explanation)'{p_end}"
        return local explanation "`e(explanation)'"
    }
    else if inlist("`subcommand'", "compare", "diagnose", "coverage", "randomization", "wild", "score", "lincom", "test") {
        local cmdline `"`e(cmdline)'"'
        gettoken command cmdline : cmdline
        tempname table
        mwreg_run `"`subcommand' `rest'"' "`table'" `cmdline'
        if !inlist("`subcommand'", "compare", "diagnose", "coverage") {
            return scalar p = `table'[1, colnumb(`table', "pvalue")]
        }
        return matrix table = `table'
    }
    else {
        estat_default `0'
        return add
    }
end
