# Completion of loko for fish.

function __loko_complete
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    set -l program (string replace -r '^~' -- $HOME $words[1])
    set -e words[1]
    set -g __loko_choices
    type -q $program; and set __loko_choices ($program __complete $words "$current" 2>/dev/null)
    set -q __loko_choices[1]
end

complete -c loko -e
complete -c loko -n __loko_complete -f -a '$__loko_choices'
