*! version 0.1.0  predict after mwreg
program mwreg_p
    version 16
    if "`e(cmd)'" != "mwreg" error 301
    syntax newvarname [if] [in] [, XB STDP]
    if "`e(ape)'" != "" {
        display as error "predict is not available after ape(), which posts effects and not coefficients"
        exit 322
    }
    if "`xb'" != "" & "`stdp'" != "" {
        display as error "only one of xb and stdp may be specified"
        exit 198
    }
    if "`xb'`stdp'" == "" {
        display as text "(option xb assumed; linear prediction)"
        local xb xb
    }
    _predict `typlist' `varlist' `if' `in', `xb' `stdp'
end
