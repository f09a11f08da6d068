# Completion of loko for bash.

_loko() {
	local line=${COMP_LINE:0:COMP_POINT} words=() word

	# Bash also splits words at = and :, so join what no space separates.
	for word in "${COMP_WORDS[@]:0:COMP_CWORD+1}"; do
		if [[ ${#words[@]} == 0 || $line == [[:space:]]* ]]; then
			words+=("")
			line=${line#"${line%%[![:space:]]*}"}
		fi
		words[${#words[@]} - 1]+=${line:0:${#word}}
		line=${line:${#word}}
	done

	COMPREPLY=()
	while IFS=$'\t' read -r word _; do
		COMPREPLY+=("$word")
	done < <("${1/#\~/$HOME}" __complete "${words[@]:1}" 2>/dev/null)
}

complete -o default -F _loko loko
