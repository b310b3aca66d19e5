# Generated from src/completions by `make completions`. Do not edit.

_perp_describe() {
    case $1 in
    perpd)
        options='-a --autoscan -g --group --watch --adopt --no-adopt --check-state --help --version'
        valued=' -a=nothing --autoscan=nothing -g=group --group=group '
        operands=(directory nothing) ;;
    perpctl)
        options='-b --base -g --group -L --logger -q --quiet --timeout --json -f --follow -n --lines --log --help --version'
        valued=' -b=directory --base=directory --timeout=nothing -n=nothing --lines=nothing --log=directory '
        operands=(order service service) ;;
    perphup)
        options='-q --quiet -t --terminate --help --version'
        valued='  '
        operands=(directory nothing) ;;
    perpls)
        options='-b --base -c --current -G --color -g --no-color -K --color-table -r --reverse -t --by-uptime --json --help --version'
        valued=' -b=directory --base=directory '
        operands=(service) ;;
    perpok)
        options='-b --base -u --uptime -v --verbose --ready --help --version'
        valued=' -b=directory --base=directory -u=nothing --uptime=nothing '
        operands=(service nothing) ;;
    perpstat)
        options='-b --base --json --prometheus --help --version'
        valued=' -b=directory --base=directory '
        operands=(service) ;;
    perpboot)
        options='-d --detach -x --exec --help --version'
        valued='  '
        operands=(directory nothing) ;;
    sissylog)
        options='--help --version'
        valued='  '
        operands=(nothing nothing nothing) ;;
    tinylog)
        options='-k --keep -r --rotate -s --size -t --timestamp -z --compress --max-line --stdout --prefix --help --version'
        valued=' -k=nothing --keep=nothing -s=nothing --size=nothing --max-line=nothing --prefix=nothing '
        operands=(directory nothing) ;;
    runargs)
        options='-i --after --help --version'
        valued='  '
        operands=(file program) ;;
    runargv0)
        options='--help --version'
        valued='  '
        operands=(program) ;;
    runchoom)
        options='-b --base -k --key -p --pid -s --set -e --strict -v --verbose --help --version'
        valued=' -b=directory --base=directory -k=nothing --key=nothing -p=nothing --pid=nothing -s=nothing --set=nothing '
        operands=(program) ;;
    rundetach)
        options='--help --version'
        valued='  '
        operands=(program) ;;
    rundeux)
        options='-d --detach -x --exec -L --label -S --separator --help --version'
        valued=' -L=nothing --label=nothing -S=nothing --separator=nothing '
        operands=(program) ;;
    runenv)
        options='-i --ignore-environment -U --ids-of --help --version'
        valued=' -U=user --ids-of=user '
        operands=(file program) ;;
    runfile)
        options='--help --version'
        valued='  '
        operands=(file file) ;;
    runlimit)
        options='-a --address-space -c --core -d --data -f --file-size -l --locked -o --open-files -p --processes -r --resident -s --stack -t --cpu -m --memory -F --file -E --environment -v --verbose --help --version'
        valued=' -a=nothing --address-space=nothing -c=nothing --core=nothing -d=nothing --data=nothing -f=nothing --file-size=nothing -l=nothing --locked=nothing -o=nothing --open-files=nothing -p=nothing --processes=nothing -r=nothing --resident=nothing -s=nothing --stack=nothing -t=nothing --cpu=nothing -m=nothing --memory=nothing -F=file --file=file '
        operands=(program) ;;
    runlock)
        options='-b --wait -c --check -p --pid -q --quiet -x --skip --help --version'
        valued='  '
        operands=(file program) ;;
    runpause)
        options='-L --label --help --version'
        valued=' -L=nothing --label=nothing '
        operands=(nothing program) ;;
    runsession)
        options='--help --version'
        valued='  '
        operands=(program) ;;
    runtool)
        options='-0 --argv0 -a --args -A --args-after -e --env -E --env-only -U --ids-of -d --detach -s --session -L --lock -P --pid-lock -m --umask -F --descriptors -R --limits -c --chdir -C --chroot -u --user -z --pause -S --search -W --warn --help --version'
        valued=' -0=nothing --argv0=nothing -a=file --args=file -A=file --args-after=file -e=file --env=file -E=file --env-only=file -U=user --ids-of=user -L=file --lock=file -P=file --pid-lock=file -m=nothing --umask=nothing -F=nothing --descriptors=nothing -R=nothing --limits=nothing -c=directory --chdir=directory -C=directory --chroot=directory -u=user --user=user -z=nothing --pause=nothing -S=nothing --search=nothing '
        operands=(program) ;;
    runtrap)
        options='--help --version'
        valued='  '
        operands=(nothing file program) ;;
    runuid)
        options='-g --group -s --memberships -S --supplementary --help --version'
        valued=' -g=group --group=group -S=group --supplementary=group '
        operands=(user program) ;;
    perp-setup)
        options='--help --version'
        valued='  '
        operands=(directory directory nothing) ;;
    perpsense)
        options='-b --base -g --group --ask -s --socket --help --version'
        valued=' -b=directory --base=directory -g=group --group=group --ask=nothing -s=nothing --socket=nothing '
        operands=(nothing nothing) ;;
    perpsh)
        options='--to --help --version'
        valued=' --to=nothing '
        operands=(nothing program) ;;
    perpshd)
        options='--listen --allow --help --version'
        valued=' --listen=nothing --allow=nothing '
        operands=(nothing) ;;
    runagents)
        options='--separator --controller --in --out --err -c --systempath --wait-for-children -j --json --help --version'
        valued=' --separator=nothing --in=file --out=file --err=file '
        operands=(program) ;;
    runcap)
        options='--root --read-only --exec --open --help --version'
        valued=' --root=directory --exec=nothing --open=nothing '
        operands=(program) ;;
    perptop)
        options='-b --base --help --version'
        valued=' -b=directory --base=directory '
        operands=(nothing) ;;
    perpbox)
        options='--list --install --help --version'
        valued=' --install=directory '
        operands=(nothing) ;;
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
    local options valued operands kind word option ended= index count=0
    local base=${PERP_BASE-} current=${COMP_WORDS[COMP_CWORD]}
    _perp_describe "${1##*/}"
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
            ended=1 count=$((count + 1 < ${#operands[@]} ? count + 1 : count))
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
    elif [[ (! $ended || ${operands[0]} == order) && $current == -* ]] && ((index == COMP_CWORD)); then
        kind=option
    fi
    case $kind in
    option) mapfile -t COMPREPLY < <(compgen -W "$options" -- "$current") ;;
    order) mapfile -t COMPREPLY < <(compgen -W 'start stop restart status events logs new lint reexec up down once Up Down A X pause continue alarm hup interrupt kill quit term winch 1 2' -- "$current") ;;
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

complete -F _perp perpd perpctl perphup perpls perpok perpstat perpboot sissylog tinylog runargs runargv0 runchoom rundetach rundeux runenv runfile runlimit runlock runpause runsession runtool runtrap runuid perp-setup perpsense perpsh perpshd runagents runcap perptop perpbox
