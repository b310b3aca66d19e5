#compdef @NAMES@
@NOTICE@

_perp_orders() {
    compadd "$@" - @ORDERS@
}

_perp_services() {
    local base=${(Q)${opt_args[-b]:-$opt_args[--base]}}
    base=${${base/#\~/$HOME}:-${PERP_BASE:-.}}
    compadd "$@" - $base/*(N-/:t)
}

local -a specifications
case $service in
@TABLE@
esac
_arguments -s -S : $specifications
