*! version 0.1.0  predict after mwreg
* margins takes e(df_r) only if it knows that the default is the linear prediction.
program mwreg_p, properties(default_xb)
    version 16
    if "`e(cmd)'" != "mwreg" error 301
    syntax newvarname [if] [in] [, XB STDP Residuals XBD D Pr MU noOFFset]
    * Once and first, since the condition may use r(), which the commands below replace.
    marksample chosen, novarlist
    if "`e(ape)'" != "" {
        display as error "predict is not available after ape(), which posts effects and not coefficients"
        exit 322
    }
    opts_exclusive "`xb' `stdp' `residuals' `xbd' `d' `pr' `mu'"
    local family `e(family)'
    if "`pr'" != "" & !inlist("`family'", "logit", "probit") {
        display as error "pr needs family(logit) or family(probit)"
        exit 198
    }
    if "`mu'" != "" & "`family'" == "linear" {
        display as error "mu needs family(logit), family(probit) or family(poisson); use xbd"
        exit 198
    }
    if "`offset'" != "" & "`residuals'" != "" {
        display as error "nooffset may not be combined with residuals"
        exit 198
    }
    if "`xb'`stdp'`residuals'`xbd'`d'`pr'`mu'" == "" {
        if "`family'" == "linear" display as text "(option xb assumed; linear prediction)"
        else display as text "(option xb assumed; linear prediction, which is not the mean: see option mu)"
        local xb xb
    }
    if "`stdp'" != "" {
        _predict `typlist' `varlist' if `chosen', stdp
        exit
    }

    tempvar index effects
    quietly _predict double `index' if `chosen', xb nooffset
    if "`e(offset)'" != "" & "`offset'" == "" {
        quietly replace `index' = `index' + `e(offset)'
    }
    if "`xb'" != "" {
        generate `typlist' `varlist' = `index' if `chosen'
        label variable `varlist' "Linear prediction"
        exit
    }

    if "`e(absvars)'" == "" {
        quietly generate double `effects' = 0
        if "`e(note)'" != "" {
            * The coefficients do not describe the observations that were predicted perfectly.
            quietly replace `effects' = . if !e(sample)
        }
    }
    else {
        * They are not stored, so the model is fitted again. They are known only within e(sample).
        quietly generate double `effects' = .
        local cmdline `"`e(cmdline)'"'
        gettoken command cmdline : cmdline
        mwreg_run "predict" "`effects'" `cmdline'
    }
    local value (`index' + `effects')
    if "`xbd'" == "" {
        if "`family'" == "logit" local value invlogit`value'
        if "`family'" == "probit" local value normal`value'
        if "`family'" == "poisson" local value exp`value'
    }
    local label "Predicted mean"
    if "`pr'" != "" local label "Pr(`e(depvar)')"
    if "`xbd'" != "" local label "Linear prediction with the absorbed effects"
    if "`d'" != "" {
        local value `effects'
        local label "Absorbed effects"
    }
    if "`residuals'" != "" {
        local value `e(depvar)' - `value'
        local label "Residuals"
    }
    generate `typlist' `varlist' = `value' if `chosen'
    label variable `varlist' "`label'"
end
