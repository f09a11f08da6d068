#compdef loko

_loko() {
	local -a choices
	choices=(${(f)"$("${${(Q)words[1]}/#\~/$HOME}" __complete "${(@Q)words[2,CURRENT-1]}" "$PREFIX" 2>/dev/null)"})
	if (($#choices)); then
		choices=("${(@)choices/$'\t'/:}")
		_describe loko choices
	else
		compset -P 1 '--[^=]#='
		_files
	fi
}

# In a folder of $fpath this file is the function's body. Otherwise it is sourced.
if [[ $funcstack[1] == _loko ]]; then
	_loko "$@"
else
	compdef _loko loko
fi
