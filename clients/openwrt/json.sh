# Text into JSON and out of it.

# Its input as a JSON string.
text() {
	printf '"'
	sed -e 's/[\\"]/\\&/g' -e 's/[[:cntrl:]]/ /g' -e '$!s/$/\\n/' | tr -d '\n'
	printf '"'
}

quote() {
	case $1 in
	*[!A-Za-z0-9\ ._:/=-]*) printf '%s\n' "$1" | text ;;
	*) printf '"%s"' "$1" ;;
	esac
}

# field FILE PATTERN: one match to a line. Some versions of jsonfilter heed only the last -e.
field() {
	[ -s "$run/$1" ] && jsonfilter -q -i "$run/$1" -e "$2"
}

# Shell arithmetic would evaluate anything else, and take a leading 0 for octal.
is_number() {
	case $1 in '' | *[!0-9]* | 0?* | ???????????????????*) return 1 ;; esac
}

fail() {
	error=$1
	return 1
}
