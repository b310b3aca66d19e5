# Generated from src/completions by `make completions`. Do not edit.

# Every program's name leads to this one file.
functions -q __perp_define; and exit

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
        case group
            __fish_complete_groups
        case user
            __fish_complete_users
        case order
            printf '%s\n' start stop restart status events logs new lint reexec up down once Up Down A X pause continue alarm hup interrupt kill quit term winch 1 2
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

function __perp_define
    set -g __perp_program $argv[1]
    set -g __perp_valued $argv[2]
    complete -c $argv[1] -fa "(__perp_offer_operand '$argv[2]' $argv[3..])"
end

function __perp_option
    complete -c $__perp_program -n "test $__perp_program = perpctl; or not count (__perp_operands '$__perp_valued') >/dev/null" $argv
end

__perp_define perpd '-a --autoscan -g --group' directory nothing
__perp_option -s a -l autoscan -xa '(__perp_offer nothing)' -d 'Also scan this often'
__perp_option -s g -l group -xa '(__perp_offer group)' -d 'Let this group, by name or number, use the control socket'
__perp_option -l watch -d 'Also scan whenever the base changes'
__perp_option -l adopt -d 'Keep the record for adoption even on flash'
__perp_option -l no-adopt -d 'Keep no record, and adopt nothing'
__perp_option -l check-state -d 'For \'perpctl reexec\': say whether the state on stdin can be taken over'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define perpctl '-b --base --timeout -n --lines --log' order service service
__perp_option -s b -l base -xa '(__perp_offer directory)' -d 'Base directory'
__perp_option -s g -l group -d 'Signal the whole process group'
__perp_option -s L -l logger -d 'Act on the logger, not the main process'
__perp_option -s q -l quiet -d 'Report errors only'
__perp_option -l timeout -xa '(__perp_offer nothing)' -d 'start, stop, restart: wait so long'
__perp_option -l json -d 'events: print a JSON object on each line'
__perp_option -s f -l follow -d 'logs: go on printing what is logged'
__perp_option -s n -l lines -xa '(__perp_offer nothing)' -d 'logs: print so many'
__perp_option -l log -xa '(__perp_offer directory)' -d 'new: log to this directory with tinylog'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define perphup '' directory nothing
__perp_option -s q -l quiet -d 'Say nothing on success'
__perp_option -s t -l terminate -d 'Send SIGTERM: stop every service, then perpd'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define perpls '-b --base' service
__perp_option -s b -l base -xa '(__perp_offer directory)' -d 'Base directory'
__perp_option -s c -l current -d 'The base is the current directory'
__perp_option -s G -l color -d 'Colour the names'
__perp_option -s g -l no-color -d 'Do not colour the names'
__perp_option -s K -l color-table -d 'Print the colour table to stderr and exit'
__perp_option -s r -l reverse -d 'Reverse the order'
__perp_option -s t -l by-uptime -d 'Sort by uptime, the shortest first'
__perp_option -l json -d 'Print one JSON array, with states and reasons'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define perpok '-b --base -u --uptime' service nothing
__perp_option -s b -l base -xa '(__perp_offer directory)' -d 'Base directory'
__perp_option -s u -l uptime -xa '(__perp_offer nothing)' -d 'Also require that its main process has been up this long'
__perp_option -s v -l verbose -d 'Give the answer on stderr too'
__perp_option -l ready -d 'Also require that it is ready: up, or done'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define perpstat '-b --base' service
__perp_option -s b -l base -xa '(__perp_offer directory)' -d 'Base directory'
__perp_option -l json -d 'Print one JSON array, with states and reasons'
__perp_option -l prometheus -d 'Print metrics in Prometheus\'s text format'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define perpboot '' directory nothing
__perp_option -s d -l detach -d 'Go on in the background, in a new session'
__perp_option -s x -l exec -d 'Start rc.log and become rc.perp; restart neither'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define sissylog '' nothing nothing nothing
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define tinylog '-k --keep -s --size --max-line --prefix' directory nothing
__perp_option -s k -l keep -xa '(__perp_offer nothing)' -d 'Keep this many archives'
__perp_option -s r -l rotate -d 'Rotate at the start'
__perp_option -s s -l size -xa '(__perp_offer nothing)' -d 'Keep each file below this size'
__perp_option -s t -l timestamp -d 'Begin each line with the time, in UTC'
__perp_option -s z -l compress -d 'Compress each archive, with $TINYLOG_ZIP or gzip'
__perp_option -l max-line -xa '(__perp_offer nothing)' -d 'Cut longer lines; 0 is never'
__perp_option -l stdout -d 'Copy whole lines to stdout, and keep no directory'
__perp_option -l prefix -xa '(__perp_offer nothing)' -d 'With --stdout, begin each line with this, as in \'TEXT: \''
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define runargs '' file program
__perp_option -s i -l after -d 'Put the file\'s arguments after the others, not before'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define runargv0 '' program
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define runchoom '-b --base -k --key -p --pid -s --set' program
__perp_option -s b -l base -xa '(__perp_offer directory)' -d 'Where the process files are'
__perp_option -s k -l key -xa '(__perp_offer nothing)' -d 'The file to write'
__perp_option -s p -l pid -xa '(__perp_offer nothing)' -d 'The process'
__perp_option -s s -l set -xa '(__perp_offer nothing)' -d 'From -17, never, to 15, first'
__perp_option -s e -l strict -d 'If that fails, do not run the program'
__perp_option -s v -l verbose -d 'Report the outcome'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define rundetach '' program
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define rundeux '-L --label -S --separator' program
__perp_option -s d -l detach -d 'Go on in the background, in a new session'
__perp_option -s x -l exec -d 'Start the logger and become the program; restart neither'
__perp_option -s L -l label -xa '(__perp_offer nothing)' -d 'Does nothing but show in ps'
__perp_option -s S -l separator -xa '(__perp_offer nothing)' -d 'The word before the logger'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define runenv '-U --ids-of' file program
__perp_option -s i -l ignore-environment -d 'Start from an empty environment'
__perp_option -s U -l ids-of -xa '(__perp_offer user)' -d 'Also set UID and GID to this account\'s numbers'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define runfile '' file file
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define runlimit '-a --address-space -c --core -d --data -f --file-size -l --locked -o --open-files -p --processes -r --resident -s --stack -t --cpu -m --memory -F --file' program
__perp_option -s a -l address-space -xa '(__perp_offer nothing)' -d 'Bytes of address space'
__perp_option -s c -l core -xa '(__perp_offer nothing)' -d 'Bytes in a core dump'
__perp_option -s d -l data -xa '(__perp_offer nothing)' -d 'Bytes of data'
__perp_option -s f -l file-size -xa '(__perp_offer nothing)' -d 'Bytes in a file'
__perp_option -s l -l locked -xa '(__perp_offer nothing)' -d 'Bytes of locked memory'
__perp_option -s o -l open-files -xa '(__perp_offer nothing)' -d 'Open descriptors'
__perp_option -s p -l processes -xa '(__perp_offer nothing)' -d 'Processes of the user'
__perp_option -s r -l resident -xa '(__perp_offer nothing)' -d 'Bytes of resident memory'
__perp_option -s s -l stack -xa '(__perp_offer nothing)' -d 'Bytes of stack'
__perp_option -s t -l cpu -xa '(__perp_offer nothing)' -d 'Seconds of processor time'
__perp_option -s m -l memory -xa '(__perp_offer nothing)' -d 'All of -a, -d, -l and -s'
__perp_option -s F -l file -xa '(__perp_offer file)' -d 'Read lines such as RLIMIT_NOFILE=4096; - is stdin'
__perp_option -s E -l environment -d 'Read variables of those names'
__perp_option -s v -l verbose -d 'Warn of a value above the hard limit'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define runlock '' file program
__perp_option -s b -l wait -d 'Wait for the lock'
__perp_option -s c -l check -d 'Only check: exit 1 if the file is locked, else 0'
__perp_option -s p -l pid -d 'Write the pid into the file'
__perp_option -s q -l quiet -d 'With -c, print nothing'
__perp_option -s x -l skip -d 'If the lock cannot be had, exit 0 in silence'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define runpause '-L --label' nothing program
__perp_option -s L -l label -xa '(__perp_offer nothing)' -d 'Does nothing but show in ps'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define runsession '' program
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define runtool '-0 --argv0 -a --args -A --args-after -e --env -E --env-only -U --ids-of -L --lock -P --pid-lock -m --umask -F --descriptors -R --limits -c --chdir -C --chroot -u --user -z --pause -S --search' program
__perp_option -s 0 -l argv0 -xa '(__perp_offer nothing)' -d 'Give the program this argv[0]'
__perp_option -s a -l args -xa '(__perp_offer file)' -d 'Put a file\'s arguments before the others'
__perp_option -s A -l args-after -xa '(__perp_offer file)' -d 'Put them after'
__perp_option -s e -l env -xa '(__perp_offer file)' -d 'Change the environment as a file or directory says'
__perp_option -s E -l env-only -xa '(__perp_offer file)' -d 'The same, from an empty environment'
__perp_option -s U -l ids-of -xa '(__perp_offer user)' -d 'Set UID and GID to an account\'s numbers'
__perp_option -s d -l detach -d 'Go on in the background, in a new session'
__perp_option -s s -l session -d 'Begin a new session'
__perp_option -s L -l lock -xa '(__perp_offer file)' -d 'Lock a file; with : before its name, wait for it'
__perp_option -s P -l pid-lock -xa '(__perp_offer file)' -d 'The same, and write the pid into it'
__perp_option -s m -l umask -xa '(__perp_offer nothing)' -d 'Set the umask'
__perp_option -s F -l descriptors -xa '(__perp_offer nothing)' -d 'Redirect, as in 0<%:1+./log:2=1:3=!'
__perp_option -s R -l limits -xa '(__perp_offer nothing)' -d 'Set soft limits, as in o=4096:c=!'
__perp_option -s c -l chdir -xa '(__perp_offer directory)' -d 'Change the working directory'
__perp_option -s C -l chroot -xa '(__perp_offer directory)' -d 'Change the root directory'
__perp_option -s u -l user -xa '(__perp_offer user)' -d 'Become this user'
__perp_option -s z -l pause -xa '(__perp_offer nothing)' -d 'Wait this long, or for SIGALRM; 0 is for ever'
__perp_option -s S -l search -xa '(__perp_offer nothing)' -d 'Look for the program in these directories, not in PATH'
__perp_option -s W -l warn -d 'Warn of a failure to begin a session or close a descriptor'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define runtrap '' nothing file program
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define runuid '-g --group -S --supplementary' user program
__perp_option -s g -l group -xa '(__perp_offer group)' -d 'Take this group, not the account\'s'
__perp_option -s s -l memberships -d 'Add the groups of which the account is a member'
__perp_option -s S -l supplementary -xa '(__perp_offer group)' -d 'Add these groups, joined by colons'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define perp-setup '' directory directory nothing
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define perpsense '-b --base -g --group --ask -s --socket' nothing nothing
__perp_option -s b -l base -xa '(__perp_offer directory)' -d 'Base directory'
__perp_option -s g -l group -xa '(__perp_offer group)' -d 'Let this group, by name or number, use the socket'
__perp_option -l ask -xa '(__perp_offer nothing)' -d 'Be the client: send this, and print the answer'
__perp_option -s s -l socket -xa '(__perp_offer nothing)' -d 'With --ask, the server\'s socket'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define perpsh '--to' nothing program
__perp_option -l to -xa '(__perp_offer nothing)' -d 'Where perpshd listens'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define perpshd '--listen --allow' nothing
__perp_option -l listen -xa '(__perp_offer nothing)' -d 'Listen here'
__perp_option -l allow -xa '(__perp_offer nothing)' -d 'Serve this network too; it may be repeated'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define runagents '--separator --in --out --err' program
__perp_option -l separator -xa '(__perp_offer nothing)' -d 'Let the word --SEP begin another program\'s group'
__perp_option -l controller -d 'This program is the controller, and the others its agents'
__perp_option -l in -xa '(__perp_offer file)' -d 'Add a redirect to stdin'
__perp_option -l out -xa '(__perp_offer file)' -d 'Add a redirect from stdout'
__perp_option -l err -xa '(__perp_offer file)' -d 'Add a redirect from stderr'
__perp_option -s c -l systempath -d 'Seek the program in PATH'
__perp_option -l wait-for-children -d 'A program lasts until its descendants have ended'
__perp_option -s j -l json -d 'Report in JSON'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define runcap '--root --exec --open' program
__perp_option -l root -xa '(__perp_offer directory)' -d 'Serve this directory, and nothing beyond it'
__perp_option -l read-only -d 'Refuse every change'
__perp_option -l exec -xa '(__perp_offer nothing)' -d 'Put an object in the root that runs this program'
__perp_option -l open -xa '(__perp_offer nothing)' -d 'Be the client: have this file opened for reading, on that descriptor'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define perptop '-b --base' nothing
__perp_option -s b -l base -xa '(__perp_offer directory)' -d 'Base directory'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'

__perp_define perpbox '--install' nothing
__perp_option -l list -d 'Print the programs\' names'
__perp_option -l install -xa '(__perp_offer directory)' -d 'Make a hard link for each, in place of any file of its name'
__perp_option -l help -d 'Print this help (-h: to stderr)'
__perp_option -l version -d 'Print the version (-V: to stderr)'
