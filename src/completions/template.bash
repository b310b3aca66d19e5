@NOTICE@

@GENERATED@

_perp_describe() {
    case $1 in
@TABLE@
    esac
}

_perp_services() {
    local path name
    for path in "${base:-.}"/*/; do
        [[ -d $path ]] || continue
        path=${path%/}
        printf -v name %q "${path##*/}"
        [[ $name == "$current"* ]] && COMPREPLY+=("$name")
    done
}

_perp() {
    local valued operands kind word option ended= index count=0
    local program=${1##*/} base=${PERP_BASE-} current=${COMP_WORDS[COMP_CWORD]}
    _perp_describe "$program"
    # clap_complete's functions look for the program's name, and not its path, among the words.
    COMP_WORDS[0]=$program
    COMPREPLY=()

    # An option in $option awaits its value.
    for ((index = 1; index < COMP_CWORD; index++)); do
        word=${COMP_WORDS[index]}
        if [[ $option ]]; then
            [[ $word == = ]] && continue
            [[ $option == -b || $option == --base ]] && base=${word/#\~/$HOME}
            option=
        elif [[ $ended || $word != -?* ]]; then
            [[ ${operands[count]} == program ]] && break
            count=$((count + 1 < ${#operands[@]} ? count + 1 : count))
            # Options may follow a subcommand, but no other operand.
            [[ ${operands[0]} == subcommand ]] || ended=1
        elif [[ $word == -- ]]; then
            ended=1
        else
            [[ $word == --* ]] || word=-${word: -1}
            [[ $valued == *" $word="* ]] && option=$word
        fi
    done

    kind=${operands[count]}
    if [[ $option ]]; then
        kind=${valued#*" $option="} kind=${kind%% *} current=${current#=}
    elif [[ ! $ended && $current == -* ]] && ((index == COMP_CWORD)); then
        kind=option
    fi
    case $kind in
    option | subcommand) "_${program//-/__}" "$program" "$current" "${COMP_WORDS[COMP_CWORD - 1]}" ;;
    user | group) mapfile -t COMPREPLY < <(compgen -A "$kind" -- "$current") ;;
    service) _perp_services ;;
    directory) compopt -o dirnames ;;
    file) compopt -o default ;;
    program)
        if declare -F _command_offset >/dev/null; then
            _command_offset "$index"
        elif ((index == COMP_CWORD)); then
            mapfile -t COMPREPLY < <(compgen -c -- "$current")
        else
            compopt -o default
        fi ;;
    esac
    return 0
}

complete -F _perp @NAMES@
