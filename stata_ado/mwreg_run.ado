*! version 0.1.0  Prepares the data for mwreg, its estat and its predict, and calls Python
* Usage: mwreg_run "estat request, predict, or empty" "name for the answer" <the command line of mwreg>
program mwreg_run, eclass byable(recall)
    version 16
    gettoken request 0 : 0
    gettoken answer 0 : 0
    local cmdline : copy local 0
    syntax anything(name=model equalok) [if] [in] [aweight fweight pweight] [, ///
        CLuster(string) DESign(string) Absorb(string) Family(string) noCONStant KEEPSINgletons ///
        Method(string) SHRinkage(string) SMall(string) REPair(string) HESSian(string) ///
        APE(string) OVer(varname numeric) SUBsample(string) VCE(string) Robust NOAbsorb ///
        OFFset(varname numeric) EXPosure(varname numeric) IRr noHEADer noTABle Level(cilevel) *]

    if `"`request'"' != "" {
        * The condition may mean other rows by now. Results that were loaded from a file have no e(sample).
        quietly count if e(sample)
        local refit = r(N) > 0 & "`e(refit)'" == "sample"
        if "`e(refit)'" != "" {
            local if `"`e(condition)'"'
        }
        if `refit' {
            local if "if e(sample)"
            local in ""
        }
        local exp `"`e(wexp)'"'
    }
    * The condition and the weight may use r(), so nothing that replaces it may come before these lines.
    * They are stored with its numbers written in, for the refit.
    foreach class in r e {
        foreach name in `: `class'(scalars)' {
            local value = "(" + strofreal(`class'(`name'), "%21x") + ")"
            local exp = ustrregexra(`"`exp'"', "\b`class'[(]`name'[)]", "`value'")
            local if = ustrregexra(`"`if'"', "\b`class'[(]`name'[)]", "`value'")
        }
    }
    marksample touse, novarlist
    if "`weight'" != "" {
        tempvar wvar
        quietly generate double `wvar' `exp' if `touse'
        local weighted [`weight'=`wvar']
    }

    _get_diopts diopts, `options'
    CheckPython
    local protocol 1
    unab allvars : _all
    local abbreviations = c(varabbrev)
    if `"`request'"' != "" {
        local fitvars `e(variables)'
    }
    python: import mwinfer._bridges.stata as mwreg_bridge; mwreg_bridge.parse()
    if `rc' exit `rc'
    if 0`engine_revision' < 3 {
        display as error "The Python package mwinfer is older than mwreg."
        display as error "In the mwinfer folder, run python -m pip install . and then restart Stata."
        exit 9
    }

    * The first word may stand for several variables, as L(0/2).y does.
    _fv_check_depvar `depvar'
    tsunab leading : `depvar'
    gettoken depvar leading : leading
    local exog `leading' `exog'
    fvrevar `depvar' `endog' `exog' `instruments', list
    local basevars `r(varlist)'
    confirm numeric variable `basevars'
    markout `touse' `depvar' `endog' `exog' `instruments' `over' `offset' `exposure'
    if "`attrvars'" != "" {
        unab attrvars : `attrvars'
        confirm numeric variable `attrvars'
        markout `touse' `attrvars'
    }
    foreach variable of local idvars {
        confirm variable `variable', exact
        markout `touse' `variable', strok
    }
    foreach variable in `: list extravars - idvars' {
        confirm numeric variable `variable', exact
    }
    quietly count if `touse'
    if r(N) == 0 error 2000

    * Python reads numbers only, so every id becomes a code.
    foreach variable of local idvars {
        tempvar code
        quietly egen long `code' = group(`variable') if `touse'
        local idcodes `idcodes' `code'
        local format : format `variable'
        local idformats `idformats' `=substr("`format'", 1, 4)'
        local label : value label `variable'
        local idlabels `idlabels' `=cond("`label'" == "", ".", "`label'")'
    }
    tsrevar `depvar'
    local yvar `r(varlist)'
    if "`endog'`exog'" != "" {
        * Together, as ivregress does: whether a level is omitted depends on the other lists.
        fvexpand `endog' `exog' `instruments' if `touse'
        local terms `r(varlist)'
        * e(sample) may lack levels that the marked rows had.
        if 0`refit' local terms `e(terms)'
        fvrevar `terms' if `touse'
        local columns `r(varlist)'
        foreach term of local terms {
            _ms_parse_parts `term'
            local omitted `omitted' `r(omit)'
        }
    }
    foreach kind in endog exog instruments {
        if "`endog'" == "" | "``kind''" == "" continue
        fvexpand ``kind'' if `touse'
        local `kind'_terms `r(varlist)'
        if 0`refit' local `kind'_terms `e(`kind'_terms)'
    }

    tempname b V V_raw dfs
    if `"`request'"' != "" {
        matrix `b' = e(b)
        matrix `V' = e(V)
    }
    if `"`request'"' != "" & !missing(e(seed)) {
        local randomseed = e(seed)
    }
    else if `"`subsample'"' != "" | regexm(`"`request'"', "^(coverage|randomization|wild)") {
        local randomseed = runiformint(0, 2147483646)
    }
    python: import mwinfer._bridges.stata as mwreg_bridge; mwreg_bridge.run()
    if `rc' exit `rc'
    if `"`request'"' == "predict" exit
    if `"`request'"' != "" {
        matrix rownames `answer' = `row_names'
        matrix colnames `answer' = `column_names'
        exit
    }

    matrix colnames `b' = `names'
    matrix colnames `V' = `names'
    matrix rownames `V' = `names'
    matrix colnames `V_raw' = `names'
    matrix rownames `V_raw' = `names'
    ereturn post `b' `V' `weighted', depname(`depvar') obs(`n_obs') dof(`df_r') esample(`touse') `post_options'
    ereturn matrix V_raw = `V_raw'
    if `own_dfs' {
        matrix colnames `dfs' = `: colfullnames e(b)'
        matrix rownames `dfs' = df
        ereturn matrix dfs = `dfs'
    }
    foreach name of local scalar_names {
        gettoken value scalar_values : scalar_values
        ereturn scalar `name' = `value'
    }
    foreach name of local macro_names {
        ereturn local `name' `"`macro_`name''"'
    }
    ereturn hidden local refit `refit_by'
    ereturn hidden local condition `"`if'"'
    ereturn hidden local terms `terms'
    foreach kind in endog exog instruments {
        ereturn hidden local `kind'_terms ``kind'_terms'
    }
    ereturn local depvar "`depvar'"
    ereturn local wtype "`weight'"
    ereturn local wexp `"`exp'"'
    ereturn local predict "mwreg_p"
    ereturn local estat_cmd "mwreg_estat"
    ereturn local cmdline `"mwreg`cmdline'"'
    ereturn local cmd "mwreg"
    mwreg, level(`level') `irr' `header' `table' `diopts'
end

program CheckPython
    capture python: import sys
    local no_python = _rc
    capture python: import mwinfer._bridges.stata as mwreg_bridge
    if !_rc exit
    if `no_python' {
        display as error "mwreg needs Python 3.11 or later. Install it, then run in Stata:"
        display as error "    python search"
        display as error `"    python set exec "<one of the paths listed>", permanently"'
        exit 7100
    }
    quietly python query
    display as error "mwreg cannot load the Python package mwinfer, which needs Python 3.11 or later."
    display as error "In a terminal, go to your copy of the mwinfer repository and run:"
    display as error `"    "`r(execpath)'" -m pip install ."'
    display as error "Then restart Stata. To see the cause: python: import mwinfer"
    exit 7102
end
