# A stand-in for OpenWrt's jsonfilter, for the patterns that the shell agent uses: members, [*],
# and [@.NAME=NUMBER] or >=. It takes the JSON as its input, and the pattern from $PATTERN.

function token(    found) {
	match(text, /^[ \t]*("([^"\\]|\\.)*"|[^][{}:," \t]+|.)/)
	found = substr(text, 1, RLENGTH)
	text = substr(text, RLENGTH + 1)
	sub(/^[ \t]*/, "", found)
	return found
}

# Returns the number of the value that begins with `first`.
function parse(first,    self, before, next_one, name) {
	self = ++values
	before = text
	if (first == "{" || first == "[") {
		while ((next_one = token()) != "}" && next_one != "]" && next_one != "") {
			if (next_one == ",") continue
			if (first == "{") { name = next_one; token(); next_one = token() }
			next_one = parse(next_one)
			members[self] = members[self] " " next_one
			member[self, name] = next_one
		}
	}
	raw[self] = first substr(before, 1, length(before) - length(text))
	return self
}

function unquoted(rest,    result, code, at) {
	rest = substr(rest, 2, length(rest) - 2)
	while ((at = index(rest, "\\"))) {
		result = result substr(rest, 1, at - 1)
		code = substr(rest, at + 1, 1)
		rest = substr(rest, at + 2)
		if (code != "u") { result = result (code == "n" ? "\n" : code); continue }
		for (code = at = 0; ++at <= 4;) code = 16 * code + index("123456789abcdef", substr(rest, at, 1))
		result = result sprintf("%c%c", 192 + int(code / 64), 128 + code % 64) # up to U+07FF
		rest = substr(rest, 5)
	}
	return result rest
}

function step(value, part,    count, list, at, test, own, result) {
	if (part ~ /^\./) return member[value, "\"" substr(part, 2) "\""]
	if (part == "[*]") return members[value]
	split(substr(part, 4, length(part) - 4), test, />?=/)
	count = split(members[value], list, " ")
	for (at = 1; at <= count; at++) {
		own = raw[member[list[at], "\"" test[1] "\""]] + 0
		if (own == test[2] + 0 || (part ~ />/ && own > test[2] + 0)) result = result " " list[at]
	}
	return result
}

{ text = text $0 }

END {
	count = split(parse(token()), found, " ")
	pattern = substr(ENVIRON["PATTERN"], 2)
	while (match(pattern, /^(\.[A-Za-z]+|\[[^]]*\])/)) {
		part = substr(pattern, 1, RLENGTH)
		pattern = substr(pattern, RLENGTH + 1)
		inner = ""
		for (n = 1; n <= count; n++) inner = inner " " step(found[n], part)
		count = split(inner, found, " ")
	}
	for (n = 1; n <= count; n++) print (raw[found[n]] ~ /^"/ ? unquoted(raw[found[n]]) : raw[found[n]])
	exit !count
}
