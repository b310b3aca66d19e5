#compdef @NAMES@
@NOTICE@

_perp_services() {
    local base=${PERP_BASE:-.} previous word
    for word in $perp_words; do
        [[ $previous == (-b|--base) ]] && base=$word
        [[ $word == --base=* ]] && base=${word#*=}
        previous=$word
    done
    base=${${(Q)base}/#\~/$HOME}
    compadd "$@" - $base/*(N-/:t)
}
@GENERATED@
# A subcommand's completion sees only the words after its name, and -b may come before.
local -a perp_words=("${words[@]}")
_$service "$@"
