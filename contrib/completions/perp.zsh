#compdef perpd perpctl perphup perpls perpok perpstat perpboot sissylog tinylog runargs runargv0 runchoom rundetach rundeux runenv runfile runlimit runlock runpause runsession runtool runtrap runuid perp-setup perpsense perpsh perpshd runagents runcap perptop perpbox
# Generated from src/completions by `make completions`. Do not edit.

_perp_orders() {
    compadd "$@" - start stop restart status events logs new lint reexec up down once Up Down A X pause continue alarm hup interrupt kill quit term winch 1 2
}

_perp_services() {
    local base=${(Q)${opt_args[-b]:-$opt_args[--base]}}
    base=${${base/#\~/$HOME}:-${PERP_BASE:-.}}
    compadd "$@" - $base/*(N-/:t)
}

local -a specifications
case $service in
perpd) specifications=(
    {-a+,--autoscan=}'[Also scan this often]:value: '
    {-g+,--group=}'[Let this group, by name or number, use the control socket]:group:_groups'
    --watch'[Also scan whenever the base changes]'
    --adopt'[Keep the record for adoption even on flash]'
    --no-adopt'[Keep no record, and adopt nothing]'
    --check-state'[For '\''perpctl reexec'\'': say whether the state on stdin can be taken over]'
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-):directory:_files -/'
    '(-)*:value: '
) ;;
perpctl) specifications=(
    {-b+,--base=}'[Base directory]:directory:_files -/'
    {-g,--group}'[Signal the whole process group]'
    {-L,--logger}'[Act on the logger, not the main process]'
    {-q,--quiet}'[Report errors only]'
    --timeout='[start, stop, restart: wait so long]:value: '
    --json'[events: print a JSON object on each line]'
    {-f,--follow}'[logs: go on printing what is logged]'
    {-n+,--lines=}'[logs: print so many]:value: '
    --log='[new: log to this directory with tinylog]:directory:_files -/'
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-):command:_perp_orders'
    '(-):service:_perp_services'
    '(-)*:service:_perp_services'
) ;;
perphup) specifications=(
    {-q,--quiet}'[Say nothing on success]'
    {-t,--terminate}'[Send SIGTERM: stop every service, then perpd]'
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-):directory:_files -/'
    '(-)*:value: '
) ;;
perpls) specifications=(
    {-b+,--base=}'[Base directory]:directory:_files -/'
    {-c,--current}'[The base is the current directory]'
    {-G,--color}'[Colour the names]'
    {-g,--no-color}'[Do not colour the names]'
    {-K,--color-table}'[Print the colour table to stderr and exit]'
    {-r,--reverse}'[Reverse the order]'
    {-t,--by-uptime}'[Sort by uptime, the shortest first]'
    --json'[Print one JSON array, with states and reasons]'
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-)*:service:_perp_services'
) ;;
perpok) specifications=(
    {-b+,--base=}'[Base directory]:directory:_files -/'
    {-u+,--uptime=}'[Also require that its main process has been up this long]:value: '
    {-v,--verbose}'[Give the answer on stderr too]'
    --ready'[Also require that it is ready: up, or done]'
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-):service:_perp_services'
    '(-)*:value: '
) ;;
perpstat) specifications=(
    {-b+,--base=}'[Base directory]:directory:_files -/'
    --json'[Print one JSON array, with states and reasons]'
    --prometheus'[Print metrics in Prometheus'\''s text format]'
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-)*:service:_perp_services'
) ;;
perpboot) specifications=(
    {-d,--detach}'[Go on in the background, in a new session]'
    {-x,--exec}'[Start rc.log and become rc.perp; restart neither]'
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-):directory:_files -/'
    '(-)*:value: '
) ;;
sissylog) specifications=(
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-):value: '
    '(-):value: '
    '(-)*:value: '
) ;;
tinylog) specifications=(
    {-k+,--keep=}'[Keep this many archives]:value: '
    {-r,--rotate}'[Rotate at the start]'
    {-s+,--size=}'[Keep each file below this size]:value: '
    {-t,--timestamp}'[Begin each line with the time, in UTC]'
    {-z,--compress}'[Compress each archive, with $TINYLOG_ZIP or gzip]'
    --max-line='[Cut longer lines; 0 is never]:value: '
    --stdout'[Copy whole lines to stdout, and keep no directory]'
    --prefix='[With --stdout, begin each line with this, as in '\''TEXT: '\'']:value: '
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-):directory:_files -/'
    '(-)*:value: '
) ;;
runargs) specifications=(
    {-i,--after}'[Put the file'\''s arguments after the others, not before]'
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-):file:_files'
    '(-)*:::program:_normal'
) ;;
runargv0) specifications=(
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-)*:::program:_normal'
) ;;
runchoom) specifications=(
    {-b+,--base=}'[Where the process files are]:directory:_files -/'
    {-k+,--key=}'[The file to write]:value: '
    {-p+,--pid=}'[The process]:value: '
    {-s+,--set=}'[From -17, never, to 15, first]:value: '
    {-e,--strict}'[If that fails, do not run the program]'
    {-v,--verbose}'[Report the outcome]'
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-)*:::program:_normal'
) ;;
rundetach) specifications=(
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-)*:::program:_normal'
) ;;
rundeux) specifications=(
    {-d,--detach}'[Go on in the background, in a new session]'
    {-x,--exec}'[Start the logger and become the program; restart neither]'
    {-L+,--label=}'[Does nothing but show in ps]:value: '
    {-S+,--separator=}'[The word before the logger]:value: '
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-)*:::program:_normal'
) ;;
runenv) specifications=(
    {-i,--ignore-environment}'[Start from an empty environment]'
    {-U+,--ids-of=}'[Also set UID and GID to this account'\''s numbers]:account:_users'
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-):file:_files'
    '(-)*:::program:_normal'
) ;;
runfile) specifications=(
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-):file:_files'
    '(-)*:file:_files'
) ;;
runlimit) specifications=(
    {-a+,--address-space=}'[Bytes of address space]:value: '
    {-c+,--core=}'[Bytes in a core dump]:value: '
    {-d+,--data=}'[Bytes of data]:value: '
    {-f+,--file-size=}'[Bytes in a file]:value: '
    {-l+,--locked=}'[Bytes of locked memory]:value: '
    {-o+,--open-files=}'[Open descriptors]:value: '
    {-p+,--processes=}'[Processes of the user]:value: '
    {-r+,--resident=}'[Bytes of resident memory]:value: '
    {-s+,--stack=}'[Bytes of stack]:value: '
    {-t+,--cpu=}'[Seconds of processor time]:value: '
    {-m+,--memory=}'[All of -a, -d, -l and -s]:value: '
    {-F+,--file=}'[Read lines such as RLIMIT_NOFILE=4096; - is stdin]:file:_files'
    {-E,--environment}'[Read variables of those names]'
    {-v,--verbose}'[Warn of a value above the hard limit]'
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-)*:::program:_normal'
) ;;
runlock) specifications=(
    {-b,--wait}'[Wait for the lock]'
    {-c,--check}'[Only check: exit 1 if the file is locked, else 0]'
    {-p,--pid}'[Write the pid into the file]'
    {-q,--quiet}'[With -c, print nothing]'
    {-x,--skip}'[If the lock cannot be had, exit 0 in silence]'
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-):file:_files'
    '(-)*:::program:_normal'
) ;;
runpause) specifications=(
    {-L+,--label=}'[Does nothing but show in ps]:value: '
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-):value: '
    '(-)*:::program:_normal'
) ;;
runsession) specifications=(
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-)*:::program:_normal'
) ;;
runtool) specifications=(
    {-0+,--argv0=}'[Give the program this argv\[0\]]:value: '
    {-a+,--args=}'[Put a file'\''s arguments before the others]:file:_files'
    {-A+,--args-after=}'[Put them after]:file:_files'
    {-e+,--env=}'[Change the environment as a file or directory says]:file:_files'
    {-E+,--env-only=}'[The same, from an empty environment]:file:_files'
    {-U+,--ids-of=}'[Set UID and GID to an account'\''s numbers]:account:_users'
    {-d,--detach}'[Go on in the background, in a new session]'
    {-s,--session}'[Begin a new session]'
    {-L+,--lock=}'[Lock a file; with : before its name, wait for it]:file:_files'
    {-P+,--pid-lock=}'[The same, and write the pid into it]:file:_files'
    {-m+,--umask=}'[Set the umask]:value: '
    {-F+,--descriptors=}'[Redirect, as in 0<%:1+./log:2=1:3=!]:value: '
    {-R+,--limits=}'[Set soft limits, as in o=4096:c=!]:value: '
    {-c+,--chdir=}'[Change the working directory]:directory:_files -/'
    {-C+,--chroot=}'[Change the root directory]:directory:_files -/'
    {-u+,--user=}'[Become this user]:account:_users'
    {-z+,--pause=}'[Wait this long, or for SIGALRM; 0 is for ever]:value: '
    {-S+,--search=}'[Look for the program in these directories, not in PATH]:value: '
    {-W,--warn}'[Warn of a failure to begin a session or close a descriptor]'
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-)*:::program:_normal'
) ;;
runtrap) specifications=(
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-):value: '
    '(-):file:_files'
    '(-)*:::program:_normal'
) ;;
runuid) specifications=(
    {-g+,--group=}'[Take this group, not the account'\''s]:group:_groups'
    {-s,--memberships}'[Add the groups of which the account is a member]'
    {-S+,--supplementary=}'[Add these groups, joined by colons]:group:_groups'
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-):account:_users'
    '(-)*:::program:_normal'
) ;;
perp-setup) specifications=(
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-):directory:_files -/'
    '(-):directory:_files -/'
    '(-)*:value: '
) ;;
perpsense) specifications=(
    {-b+,--base=}'[Base directory]:directory:_files -/'
    {-g+,--group=}'[Let this group, by name or number, use the socket]:group:_groups'
    --ask='[Be the client: send this, and print the answer]:value: '
    {-s+,--socket=}'[With --ask, the server'\''s socket]:value: '
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-):value: '
    '(-)*:value: '
) ;;
perpsh) specifications=(
    --to='[Where perpshd listens]:value: '
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-):value: '
    '(-)*:::program:_normal'
) ;;
perpshd) specifications=(
    --listen='[Listen here]:value: '
    --allow='[Serve this network too; it may be repeated]:value: '
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-)*:value: '
) ;;
runagents) specifications=(
    --separator='[Let the word --SEP begin another program'\''s group]:value: '
    --controller'[This program is the controller, and the others its agents]'
    --in='[Add a redirect to stdin]:file:_files'
    --out='[Add a redirect from stdout]:file:_files'
    --err='[Add a redirect from stderr]:file:_files'
    {-c,--systempath}'[Seek the program in PATH]'
    --wait-for-children'[A program lasts until its descendants have ended]'
    {-j,--json}'[Report in JSON]'
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-)*:::program:_normal'
) ;;
runcap) specifications=(
    --root='[Serve this directory, and nothing beyond it]:directory:_files -/'
    --read-only'[Refuse every change]'
    --exec='[Put an object in the root that runs this program]:value: '
    --open='[Be the client: have this file opened for reading, on that descriptor]:value: '
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-)*:::program:_normal'
) ;;
perptop) specifications=(
    {-b+,--base=}'[Base directory]:directory:_files -/'
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-)*:value: '
) ;;
perpbox) specifications=(
    --list'[Print the programs'\'' names]'
    --install='[Make a hard link for each, in place of any file of its name]:directory:_files -/'
    --help'[Print this help (-h: to stderr)]'
    --version'[Print the version (-V: to stderr)]'
    '(-)*:value: '
) ;;
esac
_arguments -s -S : $specifications
