# Generated from src/completions by `make completions`. Do not edit.

# Every program's name leads to this one file.
functions -q __perp_offer; and exit

# Prints the operands so far. The argument lists the options that take a value.
function __perp_operands
    set -l valued (string split ' ' -- $argv[1])
    set -l words (commandline -opc)[2..]
    while set -q words[1]; and string match -qr -- '^-.' $words[1]
        set -l option (string replace -r -- '^-[^-].*(.)$' '-$1' $words[1])
        set -e words[1]
        test "$option" = --; and break
        contains -- $option $valued; and set -e words[1]
    end
    string escape -- $words
end

function __perp_offer
    set -l current (commandline -ct | string replace -r -- '^--[^=]*=' '')
    switch $argv[1]
        case directory
            __fish_complete_directories $current
        case file
            __fish_complete_path $current
        case user
            __fish_complete_users
        case service
            set -l base $PERP_BASE
            set -l previous
            for word in (commandline -opc)
                contains -- "$previous" -b --base; and set base $word
                string match -q -- '--base=*' $word; and set base (string sub -s 8 -- $word)
                set previous $word
            end
            test -n "$base"; or set base .
            for folder in $base/*/
                string replace -r -- '.*/([^/]*)/$' '$1' $folder
            end
    end
end

function __perp_offer_operand
    set -l given (__perp_operands $argv[1])
    set -l kinds $argv[2..]
    set -l place (math "min($(count $given) + 1, $(count $kinds))")
    if test $kinds[$place] = program
        complete -C (string join ' ' -- $given[$place..] (commandline -ct))
    else
        __perp_offer $kinds[$place]
    end
end

complete -c perpd -s a -l autoscan -d 'Also scan this often' -r -f
complete -c perpd -s g -l group -d 'Let this group, by name or number, use the control socket' -r
complete -c perpd -l watch -d 'Also scan whenever the base changes'
complete -c perpd -l adopt -d 'Keep the state file for adoption even on flash storage'
complete -c perpd -l no-adopt -d 'Keep no state file, and adopt no services'
complete -c perpd -l check-state -d 'Used by \'perpctl reexec\': check that this perpd can load the state on stdin'
complete -c perpd -l help -d 'Print this help (-h: to stderr)'
complete -c perpd -l version -d 'Print the version (-V: to stderr)'
complete -c perpd -s g -xa '(__fish_complete_groups)'
complete -c perpd -l group -xa '(__fish_complete_groups)'
complete -c perpd -fa "(__perp_offer_operand '-a --autoscan -g --group' directory nothing)"

# Print an optspec for argparse to handle cmd's options that are independent of any subcommand.
function __fish_perpctl_global_optspecs
    string join \n b/base= q/quiet g/group L/logger help version
end

function __fish_perpctl_needs_command
    # Figure out if the current invocation already has a command.
    set -l cmd (commandline -opc)
    set -e cmd[1]
    argparse -s (__fish_perpctl_global_optspecs) -- $cmd 2>/dev/null
    or return
    if set -q argv[1]
        # Also print the command, so this can be used to figure out what it is.
        echo $argv[1]
        return 1
    end
    return 0
end

function __fish_perpctl_using_subcommand
    set -l cmd (__fish_perpctl_needs_command)
    test -z "$cmd"
    and return 1
    contains -- $cmd[1] $argv
end

complete -c perpctl -n "__fish_perpctl_needs_command" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_needs_command" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_needs_command" -s g -l group -d 'Signal the whole process group'
complete -c perpctl -n "__fish_perpctl_needs_command" -s L -l logger -d 'Act on the logger, not the main process'
complete -c perpctl -n "__fish_perpctl_needs_command" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_needs_command" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "new" -d 'Write a service that runs a program'
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "lint" -d 'Check service directories for errors'
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "start" -d 'Start services and their dependencies, and wait until they are ready'
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "stop" -d 'Stop services, and wait until they are down'
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "restart" -d 'Stop and start services, and wait until they are ready again'
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "status" -d 'Print a table of states and reasons'
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "list" -d 'The same as status'
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "logs" -d 'Print the last lines of the services\' logs'
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "events" -d 'Print a line for each change of state'
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "reexec" -d 'Upgrade perpd in place, without stopping any service'
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "up"
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "down"
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "once"
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "Up"
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "Down"
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "A"
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "X"
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "pause"
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "continue"
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "alarm"
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "hup"
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "interrupt"
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "kill"
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "quit"
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "term"
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "winch"
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "1"
complete -c perpctl -n "__fish_perpctl_needs_command" -f -a "2"
complete -c perpctl -n "__fish_perpctl_using_subcommand new" -l log -d 'Log to this directory with tinylog' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand new" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand new" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand new" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand new" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand lint" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand lint" -l all -d 'Select all services'
complete -c perpctl -n "__fish_perpctl_using_subcommand lint" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand lint" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand lint" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand start" -l timeout -d 'Wait this long, as in 500ms, 10s or 2m' -r -f
complete -c perpctl -n "__fish_perpctl_using_subcommand start" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand start" -l all -d 'Select all services'
complete -c perpctl -n "__fish_perpctl_using_subcommand start" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand start" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand start" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand stop" -l timeout -d 'Wait this long, as in 500ms, 10s or 2m' -r -f
complete -c perpctl -n "__fish_perpctl_using_subcommand stop" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand stop" -l all -d 'Select all services'
complete -c perpctl -n "__fish_perpctl_using_subcommand stop" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand stop" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand stop" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand restart" -l timeout -d 'Wait this long, as in 500ms, 10s or 2m' -r -f
complete -c perpctl -n "__fish_perpctl_using_subcommand restart" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand restart" -l all -d 'Select all services'
complete -c perpctl -n "__fish_perpctl_using_subcommand restart" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand restart" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand restart" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand status" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand status" -l json -d 'Print one JSON array, as \'perpstat --json\' does'
complete -c perpctl -n "__fish_perpctl_using_subcommand status" -l all -d 'Select all services'
complete -c perpctl -n "__fish_perpctl_using_subcommand status" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand status" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand status" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand list" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand list" -l json -d 'Print one JSON array, as \'perpstat --json\' does'
complete -c perpctl -n "__fish_perpctl_using_subcommand list" -l all -d 'Select all services'
complete -c perpctl -n "__fish_perpctl_using_subcommand list" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand list" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand list" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand logs" -s n -l lines -d 'Print this many lines in total' -r -f
complete -c perpctl -n "__fish_perpctl_using_subcommand logs" -l since -d 'Print only lines that are at most this old, as in 30s, 10m or 2d' -r -f
complete -c perpctl -n "__fish_perpctl_using_subcommand logs" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand logs" -s f -l follow -d 'Keep printing lines as they are logged'
complete -c perpctl -n "__fish_perpctl_using_subcommand logs" -l all -d 'Select all services'
complete -c perpctl -n "__fish_perpctl_using_subcommand logs" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand logs" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand logs" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand events" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand events" -l json -d 'Print a JSON object on each line'
complete -c perpctl -n "__fish_perpctl_using_subcommand events" -l all -d 'Select all services'
complete -c perpctl -n "__fish_perpctl_using_subcommand events" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand events" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand events" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand reexec" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand reexec" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand reexec" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand reexec" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand up" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand up" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand up" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand up" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand down" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand down" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand down" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand down" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand once" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand once" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand once" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand once" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand Up" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand Up" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand Up" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand Up" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand Down" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand Down" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand Down" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand Down" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand A" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand A" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand A" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand A" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand X" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand X" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand X" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand X" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand pause" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand pause" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand pause" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand pause" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand continue" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand continue" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand continue" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand continue" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand alarm" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand alarm" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand alarm" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand alarm" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand hup" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand hup" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand hup" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand hup" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand interrupt" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand interrupt" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand interrupt" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand interrupt" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand kill" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand kill" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand kill" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand kill" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand quit" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand quit" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand quit" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand quit" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand term" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand term" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand term" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand term" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand winch" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand winch" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand winch" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand winch" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand 1" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand 1" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand 1" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand 1" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand 2" -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpctl -n "__fish_perpctl_using_subcommand 2" -s q -l quiet -d 'Report errors only'
complete -c perpctl -n "__fish_perpctl_using_subcommand 2" -l help -d 'Print this help (-h: to stderr)'
complete -c perpctl -n "__fish_perpctl_using_subcommand 2" -l version -d 'Print the version (-V: to stderr)'
complete -c perpctl -l log -xa '(__fish_complete_directories)'
complete -c perpctl -s b -xa '(__fish_complete_directories)'
complete -c perpctl -l base -xa '(__fish_complete_directories)'
complete -c perpctl -fa "(__perp_offer_operand '--log --timeout -n --lines --since -b --base' subcommand service)"

complete -c perphup -s q -l quiet -d 'Print nothing on success'
complete -c perphup -s t -l terminate -d 'Send SIGTERM: stop every service, then perpd'
complete -c perphup -l help -d 'Print this help (-h: to stderr)'
complete -c perphup -l version -d 'Print the version (-V: to stderr)'
complete -c perphup -fa "(__perp_offer_operand '' directory nothing)"

complete -c perpls -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpls -s c -l current -d 'Use the current directory as the base'
complete -c perpls -s G -l color -d 'Colour the names'
complete -c perpls -s g -l no-color -d 'Do not colour the names'
complete -c perpls -s K -l color-table -d 'Print the colour table to stderr and exit'
complete -c perpls -s r -l reverse -d 'Reverse the order'
complete -c perpls -s t -l by-uptime -d 'Sort by uptime, the shortest first'
complete -c perpls -l json -d 'Print one JSON array, with states and reasons'
complete -c perpls -l help -d 'Print this help (-h: to stderr)'
complete -c perpls -l version -d 'Print the version (-V: to stderr)'
complete -c perpls -fa "(__perp_offer_operand '-b --base' service)"

complete -c perpok -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpok -s u -l uptime -d 'Also require that its main process has been up this long' -r -f
complete -c perpok -s v -l verbose -d 'Also print the result on stderr'
complete -c perpok -l ready -d 'Also require that it is ready: in the state up or done'
complete -c perpok -l help -d 'Print this help (-h: to stderr)'
complete -c perpok -l version -d 'Print the version (-V: to stderr)'
complete -c perpok -fa "(__perp_offer_operand '-b --base -u --uptime' service nothing)"

complete -c perpstat -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpstat -l json -d 'Print one JSON array, with states and reasons'
complete -c perpstat -l prometheus -d 'Print metrics in Prometheus\'s text format'
complete -c perpstat -l help -d 'Print this help (-h: to stderr)'
complete -c perpstat -l version -d 'Print the version (-V: to stderr)'
complete -c perpstat -fa "(__perp_offer_operand '-b --base' service)"

complete -c perpboot -s d -l detach -d 'Run in the background, in a new session'
complete -c perpboot -s x -l exec -d 'Execute rc.perp in place of perpboot, for an init that restarts it'
complete -c perpboot -l help -d 'Print this help (-h: to stderr)'
complete -c perpboot -l version -d 'Print the version (-V: to stderr)'
complete -c perpboot -fa "(__perp_offer_operand '' directory nothing)"

complete -c sissylog -l help -d 'Print this help (-h: to stderr)'
complete -c sissylog -l version -d 'Print the version (-V: to stderr)'
complete -c sissylog -fa "(__perp_offer_operand '' nothing nothing nothing)"

complete -c tinylog -s k -l keep -d 'Keep this many archives' -r -f
complete -c tinylog -l rotate-every -d 'Also rotate at the first line of each hour or day, in UTC' -r -f
complete -c tinylog -s s -l size -d 'Keep each file below this size' -r -f
complete -c tinylog -l max-line -d 'Truncate longer lines; 0 means no limit' -r -f
complete -c tinylog -l prefix -d 'With --stdout, begin each line with this, as in \'TEXT: \'' -r -f
complete -c tinylog -s r -l rotate -d 'Rotate the log at start-up'
complete -c tinylog -s t -l timestamp -d 'Begin each line with the time, in UTC'
complete -c tinylog -s z -l compress -d 'Compress each archive, with $TINYLOG_ZIP or gzip'
complete -c tinylog -l stdout -d 'Copy whole lines to stdout instead of a directory'
complete -c tinylog -l help -d 'Print this help (-h: to stderr)'
complete -c tinylog -l version -d 'Print the version (-V: to stderr)'
complete -c tinylog -fa "(__perp_offer_operand '-k --keep --rotate-every -s --size --max-line --prefix' directory nothing)"

complete -c runargs -s i -l after -d 'Put the file\'s arguments after the others, not before'
complete -c runargs -l help -d 'Print this help (-h: to stderr)'
complete -c runargs -l version -d 'Print the version (-V: to stderr)'
complete -c runargs -fa "(__perp_offer_operand '' file program)"

complete -c runargv0 -l help -d 'Print this help (-h: to stderr)'
complete -c runargv0 -l version -d 'Print the version (-V: to stderr)'
complete -c runargv0 -fa "(__perp_offer_operand '' program)"

complete -c runchoom -s b -l base -d 'Where procfs is mounted' -r -f -a "(__fish_complete_directories)"
complete -c runchoom -s k -l key -d 'The file to write' -r -f
complete -c runchoom -s p -l pid -d 'The process' -r -f
complete -c runchoom -s s -l set -d 'From -17 (never kill) to 15 (kill first)' -r -f
complete -c runchoom -s e -l strict -d 'If the write fails, do not run the program'
complete -c runchoom -s v -l verbose -d 'Report the outcome'
complete -c runchoom -l help -d 'Print this help (-h: to stderr)'
complete -c runchoom -l version -d 'Print the version (-V: to stderr)'
complete -c runchoom -fa "(__perp_offer_operand '-b --base -k --key -p --pid -s --set' program)"

complete -c rundetach -l help -d 'Print this help (-h: to stderr)'
complete -c rundetach -l version -d 'Print the version (-V: to stderr)'
complete -c rundetach -fa "(__perp_offer_operand '' program)"

complete -c rundeux -s L -l label -d 'A label that only appears in ps' -r -f
complete -c rundeux -s S -l separator -d 'The argument that separates the program from the logger' -r -f
complete -c rundeux -s d -l detach -d 'Run in the background, in a new session'
complete -c rundeux -s x -l exec -d 'Start the logger and execute the program; restart neither'
complete -c rundeux -l help -d 'Print this help (-h: to stderr)'
complete -c rundeux -l version -d 'Print the version (-V: to stderr)'
complete -c rundeux -fa "(__perp_offer_operand '-L --label -S --separator' program)"

complete -c runenv -s U -l ids-of -d 'Also set UID and GID to this account\'s numbers' -r -f -a "(__fish_complete_users)"
complete -c runenv -s i -l ignore-environment -d 'Start from an empty environment'
complete -c runenv -l help -d 'Print this help (-h: to stderr)'
complete -c runenv -l version -d 'Print the version (-V: to stderr)'
complete -c runenv -fa "(__perp_offer_operand '-U --ids-of' file program)"

complete -c runfile -l help -d 'Print this help (-h: to stderr)'
complete -c runfile -l version -d 'Print the version (-V: to stderr)'
complete -c runfile -fa "(__perp_offer_operand '' file file)"

complete -c runlimit -s a -l address-space -d 'Bytes of address space' -r -f
complete -c runlimit -s c -l core -d 'Bytes in a core dump' -r -f
complete -c runlimit -s d -l data -d 'Bytes of data' -r -f
complete -c runlimit -s f -l file-size -d 'Bytes in a file' -r -f
complete -c runlimit -s l -l locked -d 'Bytes of locked memory' -r -f
complete -c runlimit -s o -l open-files -d 'Open descriptors' -r -f
complete -c runlimit -s p -l processes -d 'Processes of the user' -r -f
complete -c runlimit -s r -l resident -d 'Bytes of resident memory' -r -f
complete -c runlimit -s s -l stack -d 'Bytes of stack' -r -f
complete -c runlimit -s t -l cpu -d 'Seconds of processor time' -r -f
complete -c runlimit -s m -l memory -d 'All of -a, -d, -l and -s' -r -f
complete -c runlimit -s F -l file -d 'Read lines such as RLIMIT_NOFILE=4096; - is stdin' -r -F
complete -c runlimit -s E -l environment -d 'Read limits from environment variables such as RLIMIT_NOFILE'
complete -c runlimit -s v -l verbose -d 'Warn of a value above the hard limit'
complete -c runlimit -l help -d 'Print this help (-h: to stderr)'
complete -c runlimit -l version -d 'Print the version (-V: to stderr)'
complete -c runlimit -fa "(__perp_offer_operand '-a --address-space -c --core -d --data -f --file-size -l --locked -o --open-files -p --processes -r --resident -s --stack -t --cpu -m --memory -F --file' program)"

complete -c runlock -s b -l wait -d 'Wait for the lock'
complete -c runlock -s c -l check -d 'Only check: exit 1 if the file is locked, else 0'
complete -c runlock -s p -l pid -d 'Write the pid into the file'
complete -c runlock -s q -l quiet -d 'With -c, print nothing'
complete -c runlock -s x -l skip -d 'If the lock cannot be taken, exit 0 without a message'
complete -c runlock -l help -d 'Print this help (-h: to stderr)'
complete -c runlock -l version -d 'Print the version (-V: to stderr)'
complete -c runlock -fa "(__perp_offer_operand '' file program)"

complete -c runpause -s L -l label -d 'A label that only appears in ps' -r -f
complete -c runpause -l help -d 'Print this help (-h: to stderr)'
complete -c runpause -l version -d 'Print the version (-V: to stderr)'
complete -c runpause -fa "(__perp_offer_operand '-L --label' nothing program)"

complete -c runsession -l help -d 'Print this help (-h: to stderr)'
complete -c runsession -l version -d 'Print the version (-V: to stderr)'
complete -c runsession -fa "(__perp_offer_operand '' program)"

complete -c runtool -s 0 -l argv0 -d 'Run the program under this name' -r -f
complete -c runtool -s a -l args -d 'Put a file\'s arguments before the others' -r -F
complete -c runtool -s A -l args-after -d 'Put a file\'s arguments after the others' -r -F
complete -c runtool -s e -l env -d 'Set environment variables from a file or directory' -r -F
complete -c runtool -s E -l env-only -d 'Like -e, but start from an empty environment' -r -F
complete -c runtool -s U -l ids-of -d 'Set UID and GID to an account\'s numbers' -r -f -a "(__fish_complete_users)"
complete -c runtool -s L -l lock -d 'Lock a file; with : before its name, wait for it' -r -F
complete -c runtool -s P -l pid-lock -d 'Like -L, and write the pid into the file' -r -F
complete -c runtool -s m -l umask -d 'Set the umask' -r -f
complete -c runtool -s F -l descriptors -d 'Redirect, as in 0<%:1+./log:2=1:3=!' -r -f
complete -c runtool -s R -l limits -d 'Set soft limits, as in o=4096:c=!' -r -f
complete -c runtool -s c -l chdir -d 'Change the working directory' -r -f -a "(__fish_complete_directories)"
complete -c runtool -s C -l chroot -d 'Change the root directory' -r -f -a "(__fish_complete_directories)"
complete -c runtool -s u -l user -d 'Run as this user' -r -f -a "(__fish_complete_users)"
complete -c runtool -s z -l pause -d 'Wait this long, or until SIGALRM; 0 means no timeout' -r -f
complete -c runtool -s S -l search -d 'Look for the program in these directories, not in PATH' -r -f
complete -c runtool -s d -l detach -d 'Run in the background, in a new session'
complete -c runtool -s s -l session -d 'Start a new session'
complete -c runtool -s W -l warn -d 'Warn if starting a session or closing a descriptor fails'
complete -c runtool -l help -d 'Print this help (-h: to stderr)'
complete -c runtool -l version -d 'Print the version (-V: to stderr)'
complete -c runtool -fa "(__perp_offer_operand '-0 --argv0 -a --args -A --args-after -e --env -E --env-only -U --ids-of -L --lock -P --pid-lock -m --umask -F --descriptors -R --limits -c --chdir -C --chroot -u --user -z --pause -S --search' program)"

complete -c runtrap -l help -d 'Print this help (-h: to stderr)'
complete -c runtrap -l version -d 'Print the version (-V: to stderr)'
complete -c runtrap -fa "(__perp_offer_operand '' nothing file program)"

complete -c runuid -s g -l group -d 'Use this group instead of the account\'s' -r
complete -c runuid -s S -l supplementary -d 'Add these groups, separated by colons' -r
complete -c runuid -s s -l memberships -d 'Add the groups of which the account is a member'
complete -c runuid -l help -d 'Print this help (-h: to stderr)'
complete -c runuid -l version -d 'Print the version (-V: to stderr)'
complete -c runuid -s g -xa '(__fish_complete_groups)'
complete -c runuid -l group -xa '(__fish_complete_groups)'
complete -c runuid -s S -xa '(__fish_complete_groups)'
complete -c runuid -l supplementary -xa '(__fish_complete_groups)'
complete -c runuid -fa "(__perp_offer_operand '-g --group -S --supplementary' user program)"

complete -c perp-setup -l help -d 'Print this help (-h: to stderr)'
complete -c perp-setup -l version -d 'Print the version (-V: to stderr)'
complete -c perp-setup -fa "(__perp_offer_operand '' directory directory nothing)"

complete -c perpsense -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perpsense -s g -l group -d 'Let this group, by name or number, use the socket' -r
complete -c perpsense -l ask -d 'Act as the client: send this request and print the reply' -r -f
complete -c perpsense -s s -l socket -d 'With --ask, the server\'s socket' -r -f
complete -c perpsense -l help -d 'Print this help (-h: to stderr)'
complete -c perpsense -l version -d 'Print the version (-V: to stderr)'
complete -c perpsense -s g -xa '(__fish_complete_groups)'
complete -c perpsense -l group -xa '(__fish_complete_groups)'
complete -c perpsense -fa "(__perp_offer_operand '-b --base -g --group --ask -s --socket' nothing nothing)"

complete -c perpsh -l to -d 'Where perpshd listens' -r -f
complete -c perpsh -l help -d 'Print this help (-h: to stderr)'
complete -c perpsh -l version -d 'Print the version (-V: to stderr)'
complete -c perpsh -fa "(__perp_offer_operand '--to' nothing nothing)"

complete -c perpshd -l listen -d 'Listen on this address' -r -f
complete -c perpshd -l allow -d 'Also serve clients in this network; may be repeated' -r -f
complete -c perpshd -l mark -d 'Serve local UDP datagrams that your firewall rule has given this mark' -r -f
complete -c perpshd -l trust-local-users -d 'Let every user of this machine run anything as perpshd\'s user'
complete -c perpshd -l help -d 'Print this help (-h: to stderr)'
complete -c perpshd -l version -d 'Print the version (-V: to stderr)'
complete -c perpshd -fa "(__perp_offer_operand '--listen --allow --mark' nothing)"

complete -c runagents -l separator -d 'Let the argument --SEP start the next program\'s options' -r -f
complete -c runagents -l in -d 'Add a redirect to stdin' -r -F
complete -c runagents -l out -d 'Add a redirect from stdout' -r -F
complete -c runagents -l err -d 'Add a redirect from stderr' -r -F
complete -c runagents -l controller -d 'Make this program the controller, and the others its agents'
complete -c runagents -s c -l systempath -d 'Search for the program in PATH'
complete -c runagents -l wait-for-children -d 'Count a program as running until all its descendants have exited'
complete -c runagents -s j -l json -d 'Report in JSON'
complete -c runagents -l help -d 'Print this help (-h: to stderr)'
complete -c runagents -l version -d 'Print the version (-V: to stderr)'
complete -c runagents -fa "(__perp_offer_operand '--separator --in --out --err' program)"

complete -c runcap -l root -d 'Serve this directory, and nothing beyond it' -r -f -a "(__fish_complete_directories)"
complete -c runcap -l exec -d 'Add an object called NAME to the root, with which clients can run FILE' -r -f
complete -c runcap -l open -d 'Act as the client: have the broker open this file for reading on descriptor FD' -r -f
complete -c runcap -l read-only -d 'Refuse every change'
complete -c runcap -l help -d 'Print this help (-h: to stderr)'
complete -c runcap -l version -d 'Print the version (-V: to stderr)'
complete -c runcap -fa "(__perp_offer_operand '--root --exec --open' program)"

complete -c perptop -s b -l base -d 'Base directory' -r -f -a "(__fish_complete_directories)"
complete -c perptop -l help -d 'Print this help (-h: to stderr)'
complete -c perptop -l version -d 'Print the version (-V: to stderr)'
complete -c perptop -fa "(__perp_offer_operand '-b --base' nothing)"

complete -c perpbox -l install -d 'Create a hard link for each program, replacing any file of that name' -r -f -a "(__fish_complete_directories)"
complete -c perpbox -l list -d 'Print the programs\' names'
complete -c perpbox -l help -d 'Print this help (-h: to stderr)'
complete -c perpbox -l version -d 'Print the version (-V: to stderr)'
complete -c perpbox -fa "(__perp_offer_operand '--install' nothing nothing)"
