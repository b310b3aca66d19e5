#compdef perpd perpctl perphup perpls perpok perpstat perpboot sissylog tinylog runargs runargv0 runchoom rundetach rundeux runenv runfile runlimit runlock runpause runsession runtool runtrap runuid perp-setup perpsense perpsh perpshd runagents runcap perptop perpbox
# Generated from src/completions by `make completions`. Do not edit.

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

autoload -U is-at-least

_perpd() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-a+[Also scan this often]:SECS:' \
'--autoscan=[Also scan this often]:SECS:' \
'-g+[Let this group, by name or number, use the control socket]:GROUP:_groups' \
'--group=[Let this group, by name or number, use the control socket]:GROUP:_groups' \
'--watch[Also scan whenever the base changes]' \
'--adopt[Keep the state file for adoption even on flash storage]' \
'--no-adopt[Keep no state file, and adopt no services]' \
'--check-state[Used by '\''perpctl reexec'\''\: check that this perpd can load the state on stdin]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
':directory 1:_files -/' \
'*:nothing 2:' \
&& ret=0
}

(( $+functions[_perpd_commands] )) ||
_perpd_commands() {
    local commands; commands=()
    _describe -t commands 'perpd commands' commands "$@"
}


autoload -U is-at-least

_perpctl() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'-g[Signal the whole process group]' \
'--group[Signal the whole process group]' \
'-L[Act on the logger, not the main process]' \
'--logger[Act on the logger, not the main process]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
":: :_perpctl_commands" \
"*::: :->perpctl" \
&& ret=0
    case $state in
    (perpctl)
        words=($line[1] "${words[@]}")
        (( CURRENT += 1 ))
        curcontext="${curcontext%:*:*}:perpctl-command-$line[1]:"
        case $line[1] in
            (new)
_arguments "${_arguments_options[@]}" : \
'--log=[Log to this directory with tinylog]:DIR:_files -/' \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
':nothing 1:' \
'(-)*:::program:_normal' \
&& ret=0
;;
(lint)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'--all[Select all services]' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(start)
_arguments "${_arguments_options[@]}" : \
'--timeout=[Wait this long, as in 500ms, 10s or 2m]:DURATION:' \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'--all[Select all services]' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(stop)
_arguments "${_arguments_options[@]}" : \
'--timeout=[Wait this long, as in 500ms, 10s or 2m]:DURATION:' \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'--all[Select all services]' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(restart)
_arguments "${_arguments_options[@]}" : \
'--timeout=[Wait this long, as in 500ms, 10s or 2m]:DURATION:' \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'--all[Select all services]' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(status)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'--json[Print one JSON array, as '\''perpstat --json'\'' does]' \
'--all[Select all services]' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(list)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'--json[Print one JSON array, as '\''perpstat --json'\'' does]' \
'--all[Select all services]' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(logs)
_arguments "${_arguments_options[@]}" : \
'-n+[Print this many lines in total]:COUNT:' \
'--lines=[Print this many lines in total]:COUNT:' \
'--since=[Print only lines that are at most this old, as in 30s, 10m or 2d]:DURATION:' \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-f[Keep printing lines as they are logged]' \
'--follow[Keep printing lines as they are logged]' \
'--all[Select all services]' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(events)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'--json[Print a JSON object on each line]' \
'--all[Select all services]' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(reexec)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:nothing 1:' \
&& ret=0
;;
(up)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(down)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(once)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(Up)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(Down)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(A)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(X)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(pause)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(continue)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(alarm)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(hup)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(interrupt)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(kill)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(quit)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(term)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(winch)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(1)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
(2)
_arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-q[Report errors only]' \
'--quiet[Report errors only]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
;;
        esac
    ;;
esac
}

(( $+functions[_perpctl_commands] )) ||
_perpctl_commands() {
    local commands; commands=(
'new:Write a service that runs a program' \
'lint:Check service directories for errors' \
'start:Start services and their dependencies, and wait until they are ready' \
'stop:Stop services, and wait until they are down' \
'restart:Stop and start services, and wait until they are ready again' \
'status:Print a table of states and reasons' \
'list:The same as status' \
'logs:Print the last lines of the services'\'' logs' \
'events:Print a line for each change of state' \
'reexec:Upgrade perpd in place, without stopping any service' \
'up:' \
'down:' \
'once:' \
'Up:' \
'Down:' \
'A:' \
'X:' \
'pause:' \
'continue:' \
'alarm:' \
'hup:' \
'interrupt:' \
'kill:' \
'quit:' \
'term:' \
'winch:' \
'1:' \
'2:' \
    )
    _describe -t commands 'perpctl commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__1_commands] )) ||
_perpctl__subcmd__1_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl 1 commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__2_commands] )) ||
_perpctl__subcmd__2_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl 2 commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__A_commands] )) ||
_perpctl__subcmd__A_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl A commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__Down_commands] )) ||
_perpctl__subcmd__Down_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl Down commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__Up_commands] )) ||
_perpctl__subcmd__Up_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl Up commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__X_commands] )) ||
_perpctl__subcmd__X_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl X commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__alarm_commands] )) ||
_perpctl__subcmd__alarm_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl alarm commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__continue_commands] )) ||
_perpctl__subcmd__continue_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl continue commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__down_commands] )) ||
_perpctl__subcmd__down_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl down commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__events_commands] )) ||
_perpctl__subcmd__events_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl events commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__hup_commands] )) ||
_perpctl__subcmd__hup_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl hup commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__interrupt_commands] )) ||
_perpctl__subcmd__interrupt_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl interrupt commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__kill_commands] )) ||
_perpctl__subcmd__kill_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl kill commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__lint_commands] )) ||
_perpctl__subcmd__lint_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl lint commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__list_commands] )) ||
_perpctl__subcmd__list_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl list commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__logs_commands] )) ||
_perpctl__subcmd__logs_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl logs commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__new_commands] )) ||
_perpctl__subcmd__new_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl new commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__once_commands] )) ||
_perpctl__subcmd__once_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl once commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__pause_commands] )) ||
_perpctl__subcmd__pause_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl pause commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__quit_commands] )) ||
_perpctl__subcmd__quit_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl quit commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__reexec_commands] )) ||
_perpctl__subcmd__reexec_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl reexec commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__restart_commands] )) ||
_perpctl__subcmd__restart_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl restart commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__start_commands] )) ||
_perpctl__subcmd__start_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl start commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__status_commands] )) ||
_perpctl__subcmd__status_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl status commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__stop_commands] )) ||
_perpctl__subcmd__stop_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl stop commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__term_commands] )) ||
_perpctl__subcmd__term_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl term commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__up_commands] )) ||
_perpctl__subcmd__up_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl up commands' commands "$@"
}
(( $+functions[_perpctl__subcmd__winch_commands] )) ||
_perpctl__subcmd__winch_commands() {
    local commands; commands=()
    _describe -t commands 'perpctl winch commands' commands "$@"
}


autoload -U is-at-least

_perphup() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-q[Print nothing on success]' \
'--quiet[Print nothing on success]' \
'-t[Send SIGTERM\: stop every service, then perpd]' \
'--terminate[Send SIGTERM\: stop every service, then perpd]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
':directory 1:_files -/' \
'*:nothing 2:' \
&& ret=0
}

(( $+functions[_perphup_commands] )) ||
_perphup_commands() {
    local commands; commands=()
    _describe -t commands 'perphup commands' commands "$@"
}


autoload -U is-at-least

_perpls() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-c[Use the current directory as the base]' \
'--current[Use the current directory as the base]' \
'-G[Colour the names]' \
'--color[Colour the names]' \
'-g[Do not colour the names]' \
'--no-color[Do not colour the names]' \
'-K[Print the colour table to stderr and exit]' \
'--color-table[Print the colour table to stderr and exit]' \
'-r[Reverse the order]' \
'--reverse[Reverse the order]' \
'-t[Sort by uptime, the shortest first]' \
'--by-uptime[Sort by uptime, the shortest first]' \
'--json[Print one JSON array, with states and reasons]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
}

(( $+functions[_perpls_commands] )) ||
_perpls_commands() {
    local commands; commands=()
    _describe -t commands 'perpls commands' commands "$@"
}


autoload -U is-at-least

_perpok() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-u+[Also require that its main process has been up this long]:SECS:' \
'--uptime=[Also require that its main process has been up this long]:SECS:' \
'-v[Also print the result on stderr]' \
'--verbose[Also print the result on stderr]' \
'--ready[Also require that it is ready\: in the state up or done]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
':service:_perp_services' \
'*:nothing 2:' \
&& ret=0
}

(( $+functions[_perpok_commands] )) ||
_perpok_commands() {
    local commands; commands=()
    _describe -t commands 'perpok commands' commands "$@"
}


autoload -U is-at-least

_perpstat() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'--json[Print one JSON array, with states and reasons]' \
'--prometheus[Print metrics in Prometheus'\''s text format]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:service:_perp_services' \
&& ret=0
}

(( $+functions[_perpstat_commands] )) ||
_perpstat_commands() {
    local commands; commands=()
    _describe -t commands 'perpstat commands' commands "$@"
}


autoload -U is-at-least

_perpboot() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-d[Run in the background, in a new session]' \
'--detach[Run in the background, in a new session]' \
'-x[Execute rc.perp in place of perpboot, for an init that restarts it]' \
'--exec[Execute rc.perp in place of perpboot, for an init that restarts it]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
':directory 1:_files -/' \
'*:nothing 2:' \
&& ret=0
}

(( $+functions[_perpboot_commands] )) ||
_perpboot_commands() {
    local commands; commands=()
    _describe -t commands 'perpboot commands' commands "$@"
}


autoload -U is-at-least

_sissylog() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
':nothing 1:' \
':nothing 2:' \
'*:nothing 3:' \
&& ret=0
}

(( $+functions[_sissylog_commands] )) ||
_sissylog_commands() {
    local commands; commands=()
    _describe -t commands 'sissylog commands' commands "$@"
}


autoload -U is-at-least

_tinylog() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-k+[Keep this many archives]:COUNT:' \
'--keep=[Keep this many archives]:COUNT:' \
'--rotate-every=[Also rotate at the first line of each hour or day, in UTC]:PERIOD:' \
'-s+[Keep each file below this size]:BYTES:' \
'--size=[Keep each file below this size]:BYTES:' \
'--max-line=[Truncate longer lines; 0 means no limit]:BYTES:' \
'--prefix=[With --stdout, begin each line with this, as in '\''TEXT\: '\'']:TEXT:' \
'-r[Rotate the log at start-up]' \
'--rotate[Rotate the log at start-up]' \
'-t[Begin each line with the time, in UTC]' \
'--timestamp[Begin each line with the time, in UTC]' \
'-z[Compress each archive, with \$TINYLOG_ZIP or gzip]' \
'--compress[Compress each archive, with \$TINYLOG_ZIP or gzip]' \
'--stdout[Copy whole lines to stdout instead of a directory]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
':directory 1:_files -/' \
'*:nothing 2:' \
&& ret=0
}

(( $+functions[_tinylog_commands] )) ||
_tinylog_commands() {
    local commands; commands=()
    _describe -t commands 'tinylog commands' commands "$@"
}


autoload -U is-at-least

_runargs() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-i[Put the file'\''s arguments after the others, not before]' \
'--after[Put the file'\''s arguments after the others, not before]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
':file 1:_files' \
'(-)*:::program:_normal' \
&& ret=0
}

(( $+functions[_runargs_commands] )) ||
_runargs_commands() {
    local commands; commands=()
    _describe -t commands 'runargs commands' commands "$@"
}


autoload -U is-at-least

_runargv0() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'(-)*:::program:_normal' \
&& ret=0
}

(( $+functions[_runargv0_commands] )) ||
_runargv0_commands() {
    local commands; commands=()
    _describe -t commands 'runargv0 commands' commands "$@"
}


autoload -U is-at-least

_runchoom() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-b+[Where procfs is mounted]:DIR:_files -/' \
'--base=[Where procfs is mounted]:DIR:_files -/' \
'-k+[The file to write]:NAME:' \
'--key=[The file to write]:NAME:' \
'-p+[The process]:PID:' \
'--pid=[The process]:PID:' \
'-s+[From -17 (never kill) to 15 (kill first)]:TEXT:' \
'--set=[From -17 (never kill) to 15 (kill first)]:TEXT:' \
'-e[If the write fails, do not run the program]' \
'--strict[If the write fails, do not run the program]' \
'-v[Report the outcome]' \
'--verbose[Report the outcome]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'(-)*:::program:_normal' \
&& ret=0
}

(( $+functions[_runchoom_commands] )) ||
_runchoom_commands() {
    local commands; commands=()
    _describe -t commands 'runchoom commands' commands "$@"
}


autoload -U is-at-least

_rundetach() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'(-)*:::program:_normal' \
&& ret=0
}

(( $+functions[_rundetach_commands] )) ||
_rundetach_commands() {
    local commands; commands=()
    _describe -t commands 'rundetach commands' commands "$@"
}


autoload -U is-at-least

_rundeux() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-L+[A label that only appears in ps]:TEXT:' \
'--label=[A label that only appears in ps]:TEXT:' \
'-S+[The argument that separates the program from the logger]:WORD:' \
'--separator=[The argument that separates the program from the logger]:WORD:' \
'-d[Run in the background, in a new session]' \
'--detach[Run in the background, in a new session]' \
'-x[Start the logger and execute the program; restart neither]' \
'--exec[Start the logger and execute the program; restart neither]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'(-)*:::program:_normal' \
&& ret=0
}

(( $+functions[_rundeux_commands] )) ||
_rundeux_commands() {
    local commands; commands=()
    _describe -t commands 'rundeux commands' commands "$@"
}


autoload -U is-at-least

_runenv() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-U+[Also set UID and GID to this account'\''s numbers]:ACCOUNT:_users' \
'--ids-of=[Also set UID and GID to this account'\''s numbers]:ACCOUNT:_users' \
'-i[Start from an empty environment]' \
'--ignore-environment[Start from an empty environment]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
':file 1:_files' \
'(-)*:::program:_normal' \
&& ret=0
}

(( $+functions[_runenv_commands] )) ||
_runenv_commands() {
    local commands; commands=()
    _describe -t commands 'runenv commands' commands "$@"
}


autoload -U is-at-least

_runfile() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
':file 1:_files' \
'*:file 2:_files' \
&& ret=0
}

(( $+functions[_runfile_commands] )) ||
_runfile_commands() {
    local commands; commands=()
    _describe -t commands 'runfile commands' commands "$@"
}


autoload -U is-at-least

_runlimit() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-a+[Bytes of address space]:VALUE:' \
'--address-space=[Bytes of address space]:VALUE:' \
'-c+[Bytes in a core dump]:VALUE:' \
'--core=[Bytes in a core dump]:VALUE:' \
'-d+[Bytes of data]:VALUE:' \
'--data=[Bytes of data]:VALUE:' \
'-f+[Bytes in a file]:VALUE:' \
'--file-size=[Bytes in a file]:VALUE:' \
'-l+[Bytes of locked memory]:VALUE:' \
'--locked=[Bytes of locked memory]:VALUE:' \
'-o+[Open descriptors]:VALUE:' \
'--open-files=[Open descriptors]:VALUE:' \
'-p+[Processes of the user]:VALUE:' \
'--processes=[Processes of the user]:VALUE:' \
'-r+[Bytes of resident memory]:VALUE:' \
'--resident=[Bytes of resident memory]:VALUE:' \
'-s+[Bytes of stack]:VALUE:' \
'--stack=[Bytes of stack]:VALUE:' \
'-t+[Seconds of processor time]:VALUE:' \
'--cpu=[Seconds of processor time]:VALUE:' \
'-m+[All of -a, -d, -l and -s]:VALUE:' \
'--memory=[All of -a, -d, -l and -s]:VALUE:' \
'-F+[Read lines such as RLIMIT_NOFILE=4096; - is stdin]:FILE:_files' \
'--file=[Read lines such as RLIMIT_NOFILE=4096; - is stdin]:FILE:_files' \
'-E[Read limits from environment variables such as RLIMIT_NOFILE]' \
'--environment[Read limits from environment variables such as RLIMIT_NOFILE]' \
'-v[Warn of a value above the hard limit]' \
'--verbose[Warn of a value above the hard limit]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'(-)*:::program:_normal' \
&& ret=0
}

(( $+functions[_runlimit_commands] )) ||
_runlimit_commands() {
    local commands; commands=()
    _describe -t commands 'runlimit commands' commands "$@"
}


autoload -U is-at-least

_runlock() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-b[Wait for the lock]' \
'--wait[Wait for the lock]' \
'-c[Only check\: exit 1 if the file is locked, else 0]' \
'--check[Only check\: exit 1 if the file is locked, else 0]' \
'-p[Write the pid into the file]' \
'--pid[Write the pid into the file]' \
'-q[With -c, print nothing]' \
'--quiet[With -c, print nothing]' \
'-x[If the lock cannot be taken, exit 0 without a message]' \
'--skip[If the lock cannot be taken, exit 0 without a message]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
':file 1:_files' \
'(-)*:::program:_normal' \
&& ret=0
}

(( $+functions[_runlock_commands] )) ||
_runlock_commands() {
    local commands; commands=()
    _describe -t commands 'runlock commands' commands "$@"
}


autoload -U is-at-least

_runpause() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-L+[A label that only appears in ps]:TEXT:' \
'--label=[A label that only appears in ps]:TEXT:' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
':nothing 1:' \
'(-)*:::program:_normal' \
&& ret=0
}

(( $+functions[_runpause_commands] )) ||
_runpause_commands() {
    local commands; commands=()
    _describe -t commands 'runpause commands' commands "$@"
}


autoload -U is-at-least

_runsession() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'(-)*:::program:_normal' \
&& ret=0
}

(( $+functions[_runsession_commands] )) ||
_runsession_commands() {
    local commands; commands=()
    _describe -t commands 'runsession commands' commands "$@"
}


autoload -U is-at-least

_runtool() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-0+[Run the program under this name]:NAME:' \
'--argv0=[Run the program under this name]:NAME:' \
'-a+[Put a file'\''s arguments before the others]:FILE:_files' \
'--args=[Put a file'\''s arguments before the others]:FILE:_files' \
'-A+[Put a file'\''s arguments after the others]:FILE:_files' \
'--args-after=[Put a file'\''s arguments after the others]:FILE:_files' \
'-e+[Set environment variables from a file or directory]:SOURCE:_files' \
'--env=[Set environment variables from a file or directory]:SOURCE:_files' \
'-E+[Like -e, but start from an empty environment]:SOURCE:_files' \
'--env-only=[Like -e, but start from an empty environment]:SOURCE:_files' \
'-U+[Set UID and GID to an account'\''s numbers]:ACCOUNT:_users' \
'--ids-of=[Set UID and GID to an account'\''s numbers]:ACCOUNT:_users' \
'-L+[Lock a file; with \: before its name, wait for it]:FILE:_files' \
'--lock=[Lock a file; with \: before its name, wait for it]:FILE:_files' \
'-P+[Like -L, and write the pid into the file]:FILE:_files' \
'--pid-lock=[Like -L, and write the pid into the file]:FILE:_files' \
'-m+[Set the umask]:OCTAL:' \
'--umask=[Set the umask]:OCTAL:' \
'-F+[Redirect, as in 0<%\:1+./log\:2=1\:3=!]:LIST:' \
'--descriptors=[Redirect, as in 0<%\:1+./log\:2=1\:3=!]:LIST:' \
'-R+[Set soft limits, as in o=4096\:c=!]:LIST:' \
'--limits=[Set soft limits, as in o=4096\:c=!]:LIST:' \
'-c+[Change the working directory]:DIR:_files -/' \
'--chdir=[Change the working directory]:DIR:_files -/' \
'-C+[Change the root directory]:DIR:_files -/' \
'--chroot=[Change the root directory]:DIR:_files -/' \
'-u+[Run as this user]:ACCOUNT:_users' \
'--user=[Run as this user]:ACCOUNT:_users' \
'-z+[Wait this long, or until SIGALRM; 0 means no timeout]:SECS:' \
'--pause=[Wait this long, or until SIGALRM; 0 means no timeout]:SECS:' \
'-S+[Look for the program in these directories, not in PATH]:LIST:' \
'--search=[Look for the program in these directories, not in PATH]:LIST:' \
'-d[Run in the background, in a new session]' \
'--detach[Run in the background, in a new session]' \
'-s[Start a new session]' \
'--session[Start a new session]' \
'-W[Warn if starting a session or closing a descriptor fails]' \
'--warn[Warn if starting a session or closing a descriptor fails]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'(-)*:::program:_normal' \
&& ret=0
}

(( $+functions[_runtool_commands] )) ||
_runtool_commands() {
    local commands; commands=()
    _describe -t commands 'runtool commands' commands "$@"
}


autoload -U is-at-least

_runtrap() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
':nothing 1:' \
':file 2:_files' \
'(-)*:::program:_normal' \
&& ret=0
}

(( $+functions[_runtrap_commands] )) ||
_runtrap_commands() {
    local commands; commands=()
    _describe -t commands 'runtrap commands' commands "$@"
}


autoload -U is-at-least

_runuid() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-g+[Use this group instead of the account'\''s]:GROUP:_groups' \
'--group=[Use this group instead of the account'\''s]:GROUP:_groups' \
'-S+[Add these groups, separated by colons]:GROUPS:_groups' \
'--supplementary=[Add these groups, separated by colons]:GROUPS:_groups' \
'-s[Add the groups of which the account is a member]' \
'--memberships[Add the groups of which the account is a member]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
':user 1:_users' \
'(-)*:::program:_normal' \
&& ret=0
}

(( $+functions[_runuid_commands] )) ||
_runuid_commands() {
    local commands; commands=()
    _describe -t commands 'runuid commands' commands "$@"
}


autoload -U is-at-least

_perp-setup() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
':directory 1:_files -/' \
':directory 2:_files -/' \
'*:nothing 3:' \
&& ret=0
}

(( $+functions[_perp-setup_commands] )) ||
_perp-setup_commands() {
    local commands; commands=()
    _describe -t commands 'perp-setup commands' commands "$@"
}


autoload -U is-at-least

_perpsense() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'-g+[Let this group, by name or number, use the socket]:GROUP:_groups' \
'--group=[Let this group, by name or number, use the socket]:GROUP:_groups' \
'--ask=[Act as the client\: send this request and print the reply]:REQUEST:' \
'-s+[With --ask, the server'\''s socket]:SOCKET:' \
'--socket=[With --ask, the server'\''s socket]:SOCKET:' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
':nothing 1:' \
'*:nothing 2:' \
&& ret=0
}

(( $+functions[_perpsense_commands] )) ||
_perpsense_commands() {
    local commands; commands=()
    _describe -t commands 'perpsense commands' commands "$@"
}


autoload -U is-at-least

_perpsh() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'--to=[Where perpshd listens]:ADDR:PORT:' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
':nothing 1:' \
'*:nothing 2:' \
&& ret=0
}

(( $+functions[_perpsh_commands] )) ||
_perpsh_commands() {
    local commands; commands=()
    _describe -t commands 'perpsh commands' commands "$@"
}


autoload -U is-at-least

_perpshd() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'--listen=[Listen on this address]:ADDR:PORT:' \
'*--allow=[Also serve clients in this network; may be repeated]:CIDR:' \
'--mark=[Serve local UDP datagrams that your firewall rule has given this mark]:NUMBER:' \
'--trust-local-users[Let every user of this machine run anything as perpshd'\''s user]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:nothing 1:' \
&& ret=0
}

(( $+functions[_perpshd_commands] )) ||
_perpshd_commands() {
    local commands; commands=()
    _describe -t commands 'perpshd commands' commands "$@"
}


autoload -U is-at-least

_runagents() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'--separator=[Let the argument --SEP start the next program'\''s options]:SEP:' \
'--in=[Add a redirect to stdin]:FILE:_files' \
'--out=[Add a redirect from stdout]:FILE:_files' \
'--err=[Add a redirect from stderr]:FILE:_files' \
'--controller[Make this program the controller, and the others its agents]' \
'-c[Search for the program in PATH]' \
'--systempath[Search for the program in PATH]' \
'--wait-for-children[Count a program as running until all its descendants have exited]' \
'-j[Report in JSON]' \
'--json[Report in JSON]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'(-)*:::program:_normal' \
&& ret=0
}

(( $+functions[_runagents_commands] )) ||
_runagents_commands() {
    local commands; commands=()
    _describe -t commands 'runagents commands' commands "$@"
}


autoload -U is-at-least

_runcap() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'--root=[Serve this directory, and nothing beyond it]:DIR:_files -/' \
'*--exec=[Add an object called NAME to the root, with which clients can run FILE]:NAME=FILE:' \
'*--open=[Act as the client\: have the broker open this file for reading on descriptor FD]:FD:PATH:' \
'--read-only[Refuse every change]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'(-)*:::program:_normal' \
&& ret=0
}

(( $+functions[_runcap_commands] )) ||
_runcap_commands() {
    local commands; commands=()
    _describe -t commands 'runcap commands' commands "$@"
}


autoload -U is-at-least

_perptop() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-b+[Base directory]:DIR:_files -/' \
'--base=[Base directory]:DIR:_files -/' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
'*:nothing 1:' \
&& ret=0
}

(( $+functions[_perptop_commands] )) ||
_perptop_commands() {
    local commands; commands=()
    _describe -t commands 'perptop commands' commands "$@"
}


autoload -U is-at-least

_perpbox() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'--install=[Create a hard link for each program, replacing any file of that name]:DIR:_files -/' \
'--list[Print the programs'\'' names]' \
'--help[Print this help (-h\: to stderr)]' \
'--version[Print the version (-V\: to stderr)]' \
':nothing 1:' \
'*:nothing 2:' \
&& ret=0
}

(( $+functions[_perpbox_commands] )) ||
_perpbox_commands() {
    local commands; commands=()
    _describe -t commands 'perpbox commands' commands "$@"
}

# A subcommand's completion sees only the words after its name, and -b may come before.
local -a perp_words=("${words[@]}")
_$service "$@"
