@NOTICE@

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
